"""Thin adapters over the libraries of the `[formats]` extra."""
