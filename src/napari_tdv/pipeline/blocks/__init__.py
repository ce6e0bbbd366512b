"""Cutting a video into blocks, and running them on threads or as dask tasks."""
