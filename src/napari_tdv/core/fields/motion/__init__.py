"""Sub-pixel velocity: the structure tensor, taken again after warping (eq. 9)."""
