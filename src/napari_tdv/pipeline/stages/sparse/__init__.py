"""The stage that gives back faint spots that move."""
