"""The clips under File > Open Sample."""


def test_samples_open(viewer):
    for key, shape in {
        "franke": (120, 120, 120),
        "franke_colour": (120, 120, 120, 3),
        "cells": (48, 192, 256),
        "calcium": (400, 96, 96),
    }.items():
        viewer.layers.clear()
        clean, noisy = viewer.open_sample("napari-tdv", key)
        assert clean.data.shape == noisy.data.shape == shape
        assert viewer.layers.selection.active is noisy
        assert noisy.data.std() > clean.data.std()
