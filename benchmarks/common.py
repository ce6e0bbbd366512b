"""What the benchmarks share: clips, the noise protocol, and tables."""

from pathlib import Path

import numpy as np

import napari_tdv as tdv


def read_clip(path):
    """Return a clean clip as float32, in 0…255."""
    return np.asarray(tdv.open_video(Path(path)).data, np.float32)


def add_noise(clean, noise):
    """Add seeded Gaussian noise, without clipping."""
    return (clean + np.random.default_rng(0).normal(0, noise, clean.shape)).astype(np.float32)


def psnr(result, clean):
    """Return one PSNR over the whole clip, with peak 255."""
    return 10 * np.log10(255**2 / np.mean((result - clean) ** 2, dtype=np.float64))


def header(*names):
    """Start a Markdown table."""
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    texts = (
        f"{cell:.2f}" if isinstance(cell, float | np.floating) else str(cell) for cell in cells
    )
    print("|", " | ".join(texts), "|", flush=True)
