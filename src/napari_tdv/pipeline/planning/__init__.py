"""Deciding once, from a sample, how a video is to be denoised."""
