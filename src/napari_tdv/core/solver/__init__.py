"""The one primal-dual solver."""
