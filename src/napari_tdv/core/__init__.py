"""Mathematics on one (t, y, x) block. No dask, files or Qt."""
