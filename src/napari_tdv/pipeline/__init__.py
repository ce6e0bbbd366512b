"""From a whole video to blocks and back: axes, settings chosen once, chunks and tiles."""
