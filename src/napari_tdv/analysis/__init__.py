"""Measurements and figures that explain and check a result. No napari or Qt."""
