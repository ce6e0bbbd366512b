"""Faint spots that move, which a mean squared error cannot see."""
