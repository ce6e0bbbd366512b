"""Track-before-detect: each voxel's chance of holding a spot, from all frames around it.

It is the forward-backward algorithm on a map of chances. A spot steps to a place nearby or ends,
new ones begin anywhere, and a neighbourhood holds at most one.
"""

import numpy as np

from napari_tdv.core.kernels.blur import mix
from napari_tdv.core.kernels.jit import inline, kernel, routine
from napari_tdv.core.kernels.simd import LANES, address, load, splat, store
from napari_tdv.core.kernels.workspace import aligned_empty

REACH = 7
"""The longest step that is followed, in pixels. A row of steps then fits two vectors."""

_SIDE = 2 * REACH + 1
_NEGLIGIBLE = 2e-4
"""A smaller chance is not carried on, which leaves few voxels to carry. Twice that is in full."""


def follow(
    odds: np.ndarray, steps: np.ndarray, density: float, near: int, counting: bool = False
) -> np.ndarray:
    """Turn a (t, y, x) block of likelihood ratios into the chances of a spot, in place.

    Parameters
    ----------
    odds : ndarray
        How much likelier each voxel's surroundings are with a spot there than with none.
    steps : ndarray
        The chance of each step, as a symmetric square with no step in its middle. What they lack
        of 1 is the chance that a spot ends.
    density : float
        Spots a voxel.
    near : int
        Spots are further apart than this, along y or x.
    counting : bool
        Whether to count the steps.

    Returns
    -------
    ndarray
        How often each step is expected to have been taken, or zeros.
    """
    _, height, width = odds.shape
    padded = np.zeros((2, _SIDE, 2 * LANES), np.float32)
    padded[0, :, :_SIDE] = steps
    margin = max(near, REACH)
    room = np.zeros((4, height + 2 * margin, width + 2 * margin + LANES), np.float32)
    ones, offsets = np.ones(2 * near + 1, np.float32), np.empty(2 * near + 1, np.int64)
    birth, forward = density * (1 - float(steps.sum())), aligned_empty(*odds.shape)
    lines = np.zeros((2, room.shape[2]), np.float32)
    _follow(odds, padded, density, birth, counting, margin, forward, room, lines, ones, offsets)
    return padded[1, :, :_SIDE] * steps


@kernel
def _follow(
    odds: np.ndarray,
    steps: np.ndarray,
    density: float,
    birth: float,
    counting: bool,
    margin: int,
    forward: np.ndarray,
    room: np.ndarray,
    lines: np.ndarray,
    ones: np.ndarray,
    offsets: np.ndarray,
) -> None:
    frames, height, width = odds.shape
    prior, weighed, chances, ratios = room[0], room[1], room[2], room[3]
    for turn in range(2 * frames):
        backward = turn >= frames
        t = 2 * frames - 1 - turn if backward else turn
        prior[:] = birth if turn % frames else density
        if turn % frames:
            _carry(chances, steps[0], prior, margin, height, width, False)
        if backward:
            # The two priors each hold the density once.
            for y in range(height):
                own, before = address(odds, (t, y)), address(forward, (t, y))
                after, out = (
                    address(prior, (y + margin, margin)),
                    address(weighed, (y + margin, margin)),
                )
                for x in range(width):
                    before[x] *= np.float32(1 / density)
                    out[x] = own[x] * after[x] * before[x]
            _settle(weighed, ratios, margin, height, width, lines, ones, offsets)
        for y in range(height):
            own, kept = address(odds, (t, y)), address(forward, (t, y))
            expected, out = (
                address(prior, (y + margin, margin)),
                address(weighed, (y + margin, margin)),
            )
            for x in range(width):
                out[x] = own[x] * expected[x]
            if backward:
                final = address(ratios, (y + margin, margin))
                for x in range(width):
                    own[x] = final[x]
                for x in range(width if counting else 0):
                    final[x] /= expected[x]
            else:
                for x in range(width):
                    kept[x] = expected[x]
        if counting and turn > frames:
            _carry(chances, steps[1], ratios, margin, height, width, True)
        _settle(weighed, chances, margin, height, width, lines, ones, offsets)


@routine
def _carry(
    chances: np.ndarray,
    steps: np.ndarray,
    frame: np.ndarray,
    margin: int,
    height: int,
    width: int,
    gather: bool,
) -> None:
    """Spread each chance over a frame by the steps, or `gather` the frame around it into them."""
    stride, table = frame.shape[1], address(steps, (0,))
    for y in range(margin, margin + height):
        row = address(chances, (y,))
        for x in range(margin, margin + width):
            if row[x] > np.float32(_NEGLIGIBLE):
                chance = splat(min(row[x], 2 * (row[x] - np.float32(_NEGLIGIBLE))))
                corner = address(frame, (y - REACH, x - REACH))
                if gather:
                    _add_square(table, 2 * LANES, corner, stride, chance)
                else:
                    _add_square(corner, stride, table, 2 * LANES, chance)


@inline
def _add_square(target, target_stride, source, source_stride, factor) -> None:  # type: ignore[no-untyped-def]
    for j in range(_SIDE):
        for k in (0, LANES):
            at = j * target_stride + k
            store(target, at, load(target, at) + factor * load(source, j * source_stride + k))


@routine
def _settle(
    odds: np.ndarray,
    chances: np.ndarray,
    margin: int,
    height: int,
    width: int,
    lines: np.ndarray,
    ones: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Share one spot, or none, between the voxels of each neighbourhood."""
    count, near, stride = len(ones), len(ones) // 2, odds.shape[1]
    table, taps = address(offsets, (0,)), address(ones, (0,))
    down, across = address(lines, (0, margin)), address(lines, (1,))
    for y in range(margin, margin + height):
        own, out = address(odds, (y, margin)), address(chances, (y, margin))
        for j in range(count):
            table[j] = (j - near) * stride
        mix(down, own, table, taps, count, width)
        for j in range(count):
            table[j] = j - near
        mix(across, down, table, taps, count, width)
        for x in range(width):
            out[x] = own[x] / (np.float32(1) + across[x])
