"""Videos on disk, read lazily and written as a stream."""
