"""The widget "Denoise video"."""
