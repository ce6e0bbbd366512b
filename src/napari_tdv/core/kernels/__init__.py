"""What compiled kernels stand on: compiling, vectors, memory, grids and blurs."""
