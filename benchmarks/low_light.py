"""Dim recordings, beside the best Gaussian blur and ND-SAFIR: real ones, and generated neurons.

    python benchmarks/low_light.py [FRAMES.tif ...] [--photons COUNTS.tif ...]

A real recording is dealt into two halves at random: by its pairs of frames, or photon by photon.
One is denoised, and the other judges the result.
"""

import argparse
import functools
import itertools
from pathlib import Path

import numpy as np
from common import header, read_clip, row
from peers import nd_safir
from scipy import ndimage

import napari_tdv as tdv
from napari_tdv.core.noise.halves import deal_frames
from napari_tdv.samples import neurons

DENOISERS = {
    "`fast`": tdv.denoise,
    "`best`": functools.partial(tdv.denoise, method="best"),
    "`steady=False`": functools.partial(tdv.denoise, steady=False),
    "ND-SAFIR": nd_safir,
}
BLURS = list(itertools.product((0.5, 0.8, 1.2, 1.8, 2.7), (1, 2, 4, 8, 16)))


def power(values):
    return np.mean(np.square(values), dtype=np.float64)


def compare(name, video, error):
    """Print how far the best blur lowers the `error`, and how far each denoiser is ahead of it."""
    blurs = (ndimage.gaussian_filter(video, (time, space, space)) for space, time in BLURS)
    blur = min(map(error, blurs))
    leads = [10 * np.log10(blur / error(denoise(video))) for denoise in DENOISERS.values()]
    row(name, f"{10 * np.log10(error(None) / blur):.1f}", *(f"{lead:+.1f}" for lead in leads))
    return leads


def real(path, photons):
    video, random = read_clip(path), np.random.default_rng(0)
    if photons:
        given = random.binomial(video.astype(int), 0.5).astype(np.float32)
        other = video - given
    else:
        given, other = deal_frames(video, 0, random)
    noise = power(given - other) / 2

    def error(result):
        return noise if result is None else power(result - other) - noise

    return compare(f"{Path(path).stem}, {len(given)} frames", given, error)


def generated(name, truth):
    video = np.random.default_rng(1).poisson(truth).astype(np.float32)
    compare(name, video, lambda result: power((video if result is None else result) - truth))


def moved(video, path):
    pairs = zip(video, path, strict=True)
    return np.stack([ndimage.shift(frame, by, mode="mirror") for frame, by in pairs]).clip(0)


def spikes():
    """Print what is kept of cells that brighten for single frames, as in voltage imaging."""
    header("Spikes' SNR", "Method", "Height kept", "A frame early", "A frame late", "SNR after")
    random, (y, x) = np.random.default_rng(0), np.mgrid[:80, :80]
    masks = [np.hypot(y - a, x - b) < 6 for a, b in [(20, 18), (23, 57), (58, 24), (55, 60)]]
    times = np.arange(15, 985, 25) + random.integers(-8, 9, (len(masks), 39))
    for snr in (5, 10):
        truth = np.full((1000, 80, 80), 30, np.float32) + 70 * sum(masks)
        height = snr * np.sqrt(100 / masks[0].sum())
        for mask, when in zip(masks, times, strict=True):
            truth[when] += height * mask
        video = random.poisson(truth).astype(np.float32)
        for name, denoise in list(DENOISERS.items())[:3]:
            result, figures = denoise(video), []
            for mask, when in zip(masks, times, strict=True):
                trace = result[:, mask].mean(axis=1) / height
                quiet = np.delete(trace, when[:, None] + np.arange(-2, 3))
                lags = [trace[when + lag].mean() - quiet.mean() for lag in (0, -1, 1)]
                figures.append([*lags, quiet.std()])
            *lags, scatter = np.mean(figures, axis=0)
            row(snr, name, *lags, f"{lags[0] / scatter:.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*")
    parser.add_argument("--photons", nargs="*", default=[], help="recordings in counted photons")
    arguments = parser.parse_args()
    if paths := arguments.recordings + arguments.photons:
        header("Recording", "The blur", *DENOISERS)
        leads = [real(path, path in arguments.photons) for path in paths]
        row("**mean**", "", *(f"{lead:+.1f}" for lead in np.mean(leads, axis=0)))
    header("Neurons", "The blur", *DENOISERS)
    scene = neurons(1000, seed=1)
    for photons in (0.1, 0.5, 2, 10):
        generated(f"{photons} photons", photons * scene)
    generated("2 photons, 200 frames", 2 * scene[:200])
    generated("2 photons, 10 frames", 2 * scene[100:110])
    shaking = np.random.default_rng(0).normal(0, 1, (len(scene), 2))
    generated("2 photons, shaken by 1 pixel", 2 * moved(scene, shaking))
    drift = np.linspace((0, 0), (8, 4), len(scene))
    generated("2 photons, drifting 8 pixels", 2 * moved(scene, drift))
    spikes()


if __name__ == "__main__":
    main()
