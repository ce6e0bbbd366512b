"""Compare `estimate_motion` with scikit-image's `optical_flow_ilk`, in accuracy and in speed.

    python benchmarks/motion.py [CLIP ...]

The first frame of each clip, and two generated pictures, turn in a whirl of known velocity,
under noise of 20. The miss is the mean over the third of the frame with the strongest edges, as
a share of the mean speed there. The peer gets its defaults and also, being weak in noise, the
denoised video, which is not charged to it. Speed is in CPU time, so that threads do not count.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from common import add_noise, header, read_clip, row
from scipy import ndimage
from skimage.registration import optical_flow_ilk

import napari_tdv as tdv

NOISE = 20
SPEEDS = (0.1, 0.3, 1, 3, 10)
FRAMES, SHOWN = 16, 8
TIMED_SHAPE = (60, 512, 512)


def pictures(size=192):
    grain = np.random.default_rng(1).normal(size=(size, size))
    fine, coarse = (ndimage.gaussian_filter(grain, scale) for scale in (2, 5))
    spots = ndimage.gaussian_filter(100.0 * (coarse > coarse.std()), 1)
    return {"texture": 120 + 30 * fine / fine.std(), "spots": 30 + spots}


def whirl(picture, speed):
    """Return the picture turning about its centre, the rim more slowly, and its velocity."""
    y, x = np.indices(picture.shape)
    centre = complex(x.mean(), y.mean())
    place, core = x + 1j * y - centre, min(picture.shape) / 3
    turn = 2 * speed * core / (core**2 + abs(place) ** 2)  # radians a frame
    sources = (centre + place * np.exp(-1j * turn * (t - SHOWN)) for t in range(FRAMES))
    video = [ndimage.map_coordinates(picture, [at.imag, at.real], mode="mirror") for at in sources]
    velocity = 1j * turn * place
    return np.array(video), np.stack([velocity.imag, velocity.real], -1)


def peer(video, frame=SHOWN):
    return np.moveaxis(optical_flow_ilk(video[frame], video[frame + 1]), 0, -1)


def accuracy(named):
    header("Picture", "Top speed", "Miss", "Bias", "Within two errors", "Peer", "Peer, denoised")
    for name, picture in named.items():
        edges = ndimage.gaussian_filter(ndimage.gaussian_gradient_magnitude(picture, 1), 2)
        where = edges > np.percentile(edges, 67)
        where &= ndimage.binary_erosion(np.ones_like(where), iterations=12)
        for speed in SPEEDS:
            clean, truth = whirl(picture, speed)
            noisy = add_noise(clean, NOISE)
            found = tdv.estimate_motion(noisy)
            fields = found.velocity[SHOWN], peer(noisy), peer(tdv.denoise(noisy))
            misses = [np.linalg.norm(field - truth, axis=-1)[where] for field in fields]
            true, read = (np.linalg.norm(v[where], axis=-1).mean() for v in (truth, fields[0]))
            ours, *theirs = (f"{miss.mean() / true:.0%}" for miss in misses)
            honest = np.mean(misses[0] <= 2 * found.error[SHOWN][where])
            row(name, f"{speed:g}", ours, f"{read / true - 1:+.0%}", f"{honest:.0%}", *theirs)


def speed():
    frames, size, _ = TIMED_SHAPE
    picture = pictures(size)["spots"]
    noisy = add_noise(np.array([np.roll(picture, t, 1) for t in range(frames)]), NOISE)
    started = time.process_time()
    tdv.estimate_motion(noisy)
    ours, started = (time.process_time() - started) / frames, time.process_time()
    for frame in range(3):
        peer(noisy, frame)
    theirs = (time.process_time() - started) / 3
    header("Video", "CPU ms a frame", "Peer", "Times as fast")
    row(" × ".join(map(str, TIMED_SHAPE)), round(1000 * ours), round(1000 * theirs), theirs / ours)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clips", nargs="*", type=Path)
    firsts = {path.stem: read_clip(path)[0] for path in parser.parse_args().clips}
    accuracy(pictures() | {name: np.atleast_3d(frame).mean(-1) for name, frame in firsts.items()})
    speed()


if __name__ == "__main__":
    main()
