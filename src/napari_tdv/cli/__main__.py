"""`python -m napari_tdv.cli`, for where the `napari-tdv` script is not on the path."""

from napari_tdv.cli import main

main()
