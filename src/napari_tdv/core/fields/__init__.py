"""Directions and motion in a block."""
