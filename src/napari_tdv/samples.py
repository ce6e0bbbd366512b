"""Generated clips, for trying the package, testing it and measuring it."""

import numpy as np


def franke(colour: bool = False) -> np.ndarray:
    """Return the paper's synthetic clip: Franke's function moving along an ellipse.

    Parameters
    ----------
    colour : bool
        Whether to colour it. The paper does not define its coloured clip. This one, the
        parula colour of each value dimmed by that value, comes close to its figures.

    Returns
    -------
    numpy.ndarray
        Clean float32 values in 0…255, of shape (120, 120, 120) or (120, 120, 120, 3).
    """
    size = 120
    grid = np.arange(size) / size
    phase = (2 * np.pi * np.arange(1, size + 1) / size)[:, None, None]
    x = 9 * (grid + 0.1 * np.cos(phase))
    y = 9 * (grid[::-1, None] + 0.3 * np.sin(phase))
    height = (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )
    grey = 255 * (height - height.min()) / np.ptp(height)
    return (_parula(grey) * grey[..., None] / 255 if colour else grey).astype(np.float32)


def _parula(grey: np.ndarray) -> np.ndarray:
    import cv2

    levels = np.arange(256, dtype=np.uint8)
    blue, green, red = cv2.applyColorMap(levels, cv2.COLORMAP_PARULA).reshape(256, 3).T
    return np.stack([np.interp(grey, levels, table) for table in (red, green, blue)], axis=-1)
