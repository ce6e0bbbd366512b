"""Denoising many files: for the command line and the plugin alike, with no terminal and no Qt."""
