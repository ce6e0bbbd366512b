"""Aligning frames by phase correlation."""

import numpy as np


def align_frames(block: np.ndarray) -> np.ndarray:
    """Undo the overall motion of a few (t, y, x) frames, to a fraction of a pixel.

    The shift is applied to the spectrum, which leaves the noise as it was. Pixels that would
    come from outside the frame are NaN.
    """
    if not np.isfinite(block).all():
        return block
    height, width = block.shape[1:]
    values = block - block.mean(axis=(1, 2), keepdims=True)
    tapered = np.fft.rfft2(values * np.outer(np.hanning(height), np.hanning(width)))
    cross = tapered[1:] * tapered[:-1].conj()
    match = np.fft.irfft2(cross / np.sqrt(np.abs(cross) + 1e-300), (height, width))
    shifts = np.zeros((len(block), 2))
    for t in range(1, len(block)):
        y, x = np.unravel_index(match[t - 1].argmax(), (height, width))
        for axis, (line, at) in enumerate([(match[t - 1, :, x], y), (match[t - 1, y], x)]):
            before, peak, after = line.take([at - 1, at, at + 1], mode="wrap")
            summit = at + (after - before) / (2 * (2 * peak - before - after) + 1e-300)
            shifts[t, axis] = (
                shifts[t - 1, axis] + (summit + len(line) / 2) % len(line) - len(line) / 2
            )
    down, right = shifts.T[..., np.newaxis, np.newaxis]
    phase = down * np.fft.fftfreq(height)[:, np.newaxis] + right * np.fft.rfftfreq(width)
    moved = np.fft.irfft2(np.fft.rfft2(block) * np.exp(2j * np.pi * phase), (height, width))
    y, x = np.ogrid[:height, :width]
    inside = (np.abs(y + down - (height - 1) / 2) < height / 2) & (
        np.abs(x + right - (width - 1) / 2) < width / 2
    )
    return np.where(inside, moved, np.nan)
