"""Measuring noise, and making it even."""
