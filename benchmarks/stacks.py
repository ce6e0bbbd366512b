"""What `across_z` gains on generated stacks, what it costs, and how wide it leaves a bead."""

import argparse
import time

import numpy as np
from common import header, row
from scipy import ndimage, optimize

import napari_tdv as tdv

SHAPE = (16, 96, 96)
FRAMES = 8
BEADS = [(8, y, x) for y in range(12, 96, 24) for x in range(12, 96, 24)]


def cells(random):
    """Return textured blobs of about 20 photons on a dark ground."""
    coarse, fine = (ndimage.gaussian_filter(random.normal(size=SHAPE), s) for s in (7, 1.6))
    inside = ndimage.gaussian_filter((coarse > np.median(coarse)) * 1.0, 1.2)
    return 1 + 20 * inside * np.exp(0.3 * fine / fine.std())


def filaments(random):
    """Return thin, curved lines that run through the planes."""
    lines = np.zeros(SHAPE)
    for start in random.uniform(0, SHAPE, (40, 3)):
        steps = random.normal(size=3) + np.cumsum(random.normal(0, 0.07, (150, 3)), axis=0)
        steps *= (0.15, 0.5, 0.5) / np.linalg.norm(steps, axis=1, keepdims=True)
        np.add.at(lines, tuple(((start + steps.cumsum(axis=0)) % SHAPE).astype(int).T), 1)
    return 1 + 120 * ndimage.gaussian_filter(lines, (1.2, 1, 1))


def moving(volume, speed, random):
    """Return a volume that takes steps of this many pixels RMS, unlike from place to place."""
    steps = ndimage.gaussian_filter(random.normal(size=(FRAMES, 2, *SHAPE[1:])), (0, 0, 12, 12))
    places, paths = np.indices(SHAPE), (speed * steps / steps.std()).cumsum(axis=0)
    moved = ([places[0], *(places[1:] + path[:, np.newaxis])] for path in paths)
    return np.array([ndimage.map_coordinates(volume, at, order=1, mode="mirror") for at in moved])


def both_ways(video, method):
    """Return the result and its CPU time, with the planes apart and then across z."""
    runs = []
    for across_z in (False, True):
        started = time.process_time()
        result = tdv.denoise(video, axes="tzyx", method=method, across_z=across_z)
        runs.append((result, time.process_time() - started))
    return zip(*runs, strict=True)


def width_along_z(added):
    """Return the standard deviation of a Gaussian fitted to the beads' mean profile."""
    profile = np.mean([added[:, :, y, x] for _, y, x in BEADS], axis=(0, 1))
    z = np.arange(SHAPE[0]) - BEADS[0][0]

    def gaussian(z, height, width):
        return height * np.exp(-0.5 * (z / width) ** 2)

    return optimize.curve_fit(gaussian, z, profile, (profile.max(), 1))[0][1]


def main():
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="fast", choices=("fast", "best"))
    parser.add_argument("--seed", default=0, type=int)
    given = parser.parse_args()
    random = np.random.default_rng(given.seed)
    slow = moving(cells(random), 0.3, random)
    scenes = {
        "Cells, slow": slow,
        "Cells, quick": moving(cells(random), 2.5, random),
        "Cells, an eighth of the light": slow / 8,
        "Cells, one stack": slow[:1],
        "Cells, every fourth plane": slow[:, ::4],
        "Filaments": moving(filaments(random), 1, random),
        "Unrelated planes": np.stack([np.rot90(slow[:, 8], n, (1, 2)) for n in range(4)], 1),
    }
    both_ways(random.poisson(slow[:, :4, :48, :48]), given.method)  # loads the kernels
    header("Stack", "Gain, dB", "CPU time, over apart")
    for name, clean in scenes.items():
        results, seconds = both_ways(random.poisson(clean), given.method)
        apart, across = (np.mean((result - clean) ** 2) for result in results)
        row(name, f"{10 * np.log10(apart / across):+.1f}", seconds[1] / seconds[0])
    header("Beads on", "Peak, photons", "True width", "Apart", "Across z")
    z, y, x = np.indices(SHAPE)
    for name, ground in (("2 photons", np.full_like(slow, 2)), ("Cells", slow)):
        for peak, width in ((10, 1.0), (40, 1.0), (40, 0.6)):
            far = [((z - a) / width) ** 2 + np.hypot(y - b, x - c) ** 2 / 2 for a, b, c in BEADS]
            clean = ground + peak * np.exp(-np.min(far, axis=0) / 2)
            results, _ = both_ways(random.poisson(clean), given.method)
            row(name, peak, width, *(width_along_z(result - ground) for result in results))


if __name__ == "__main__":
    main()
