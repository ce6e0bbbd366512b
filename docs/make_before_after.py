"""Make the README's picture: the middle frame of each recording, beside its denoised self.

python docs/make_before_after.py RECORDING ...
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

import napari_tdv as tdv

SIDE, ZOOM, GAP = 160, 2, 6


def panels(path):
    video = np.asarray(tdv.open_video(path).data)
    top, left = ((length - SIDE) // 2 for length in video.shape[1:])
    place = np.s_[len(video) // 2, top : top + SIDE, left : left + SIDE]
    before, after = video[place], tdv.denoise(video)[place]
    low, high = np.percentile(after, (0.2, 99.9))
    for frame in before, after:
        grey = np.clip((frame - low) / (high - low), 0, 1).repeat(ZOOM, 0).repeat(ZOOM, 1)
        yield np.pad(grey, ((0, 0), (0, GAP)), constant_values=1)


if __name__ == "__main__":
    picture = np.hstack([panel for path in sys.argv[1:] for panel in panels(path)])[:, :-GAP]
    target = Path(__file__).parent / "images" / "before-after.png"
    Image.fromarray(np.rint(255 * picture).astype(np.uint8)).save(target, optimize=True)
