name: napari-tdv
display_name: TDV video denoising
