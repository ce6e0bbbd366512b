"""Folders: of numbered pictures, of the parts of a recording, or of separate recordings."""
