"""Whether a channel holds moving spots, what they are like, and what lies under them."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.regions import around, even_parts, moved, shape_of, volume, whole
from napari_tdv.core.methods.block import centred
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.core.sparse.ground import Grounds, Stretch, fit_ground, separate
from napari_tdv.core.sparse.learning import HOPELESS, Each, learn, spottiness
from napari_tdv.core.sparse.spots import Spots
from napari_tdv.pipeline.blocks.workers import run_all, side_by_side
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.planning.windows import Window
from napari_tdv.pipeline.risk import Pair, Risk
from napari_tdv.pipeline.stage import Tile
from napari_tdv.pipeline.stages.sparse.grounds import Channel

_LEAST_FRAMES = 8
_WINDOW = (1, 128, 96, 96)
_MOST_SCANNED, _SCANNED_VOXELS = 900, 2**22

_STRETCHES = {128: 0.03, 32: 0.15}
"""The frames that may share a resting picture, each with the share of the spots that may then lie
where it does not hold. The longer, the less it takes in of slow spots."""


def find_spots(draft: Draft, channels: slice, chosen: Parameters) -> dict[int, Channel]:
    """Return those of a group of channels whose result is no worse for their spots."""
    if draft.source.layout.size("t") < _LEAST_FRAMES:
        return {}
    windows, found = _windows(draft, channels, chosen), {}
    blocks = [centred(window.values[0], chosen.centre) for window in windows]
    trial = replace(chosen, noise=chosen.noise.less(chosen.centre), centre=(0.0,) * len(blocks[0]))

    each = functools.partial(side_by_side, poll=draft.poll)

    def earlier(parameters: Parameters, block: np.ndarray, tick: Tick) -> np.ndarray:
        quick = replace(parameters, method="fast", strength=1.0)
        return Tile(block, channels, quick, tick).through(draft.stages)

    @functools.cache
    def results() -> list[np.ndarray]:
        tasks = [functools.partial(earlier, trial, block) for block in blocks]
        return run_all(tasks, lambda _: draft.poll())

    @functools.cache
    def scored() -> tuple[Risk, list[np.ndarray]]:
        risk = Risk.of(windows, chosen, draft.poll)
        return risk, risk.run(functools.partial(earlier, risk.parameters))

    def candidates(index: int) -> Iterator[Channel]:
        """Yield the spots over a resting picture if that holds, and then those in the residual."""
        centre, noise = chosen.centre[index], trial.noise.channel(index)
        spots, stretch = _over_resting_picture([block[index] for block in blocks], noise, each)
        if spots and stretch:
            yield Channel(centre, noise, spots, stretch)
        left = zip(blocks, results(), strict=True) if spots else ()
        stretches = each(lambda pair: Stretch(pair[0][index], noise, pair[1][index]), left)
        if spots := spots and learn(stretches, each)[0]:
            yield Channel(centre, noise, spots, 0)

    for index in range(len(chosen.centre)):
        if channel := next((c for c in candidates(index) if _helps(*scored(), index, c)), None):
            found[channels.start + index] = channel
    return found


def own_grounds(block: np.ndarray, noise: NoiseModel, channel: Channel) -> Grounds:
    """Return the grounds of a (t, y, x) block that stands alone, as a window does."""
    runs = even_parts(len(block), channel.stretch) if channel.stretch else ()
    return [(frames, fit_ground(block[frames], noise, channel.spots)) for frames in runs]


def _windows(draft: Draft, channels: slice, chosen: Parameters) -> list[Window]:
    """Return a window with much structure and, of a larger video, one more."""
    source = draft.source
    if math.prod(source.size[-2:]) <= 2 * math.prod(_WINDOW[-2:]):
        long = source.size[0] * source.size[2] > 4 * _WINDOW[1]
        return draft.windows(channels, chosen, _WINDOW, 1 + long)
    # A few faint spots in a large frame are no structure, so all of it is scanned for them.
    first = draft.windows(channels, chosen, _WINDOW, 1)[0]
    plane, frames, *own = first.region
    area = [
        around(part, _MOST_SCANNED // 2, n) for part, n in zip(own, source.size[-2:], strict=True)
    ]
    count = max(_SCANNED_VOXELS // volume(tuple(area)), _LEAST_FRAMES)
    run = slice(frames.start, min(frames.start + count, frames.stop))
    values = source.read_in_slabs((plane, channels, run, *area), draft.poll)[0]
    noise = chosen.noise.less(chosen.centre)

    def skews(part: tuple[int, slice]) -> np.ndarray:
        c, when = part
        block = centred(values[c : c + 1, when], chosen.centre[c : c + 1])[0]
        return spottiness(block, noise.channel(c), shape_of(tuple(own)))

    runs = even_parts(values.shape[1], max(count // 2 + 1, _LEAST_FRAMES))
    parts = itertools.product(range(len(values)), runs)
    maps = np.array(side_by_side(skews, parts, draft.poll))
    total = (
        np.abs(maps.reshape(len(values), -1, *maps.shape[1:]).sum(axis=1)).max(axis=1).sum(axis=0)
    )
    corner = np.unravel_index(np.argmax(total), total.shape)
    starts = [int(at + part.start) // 2 * 2 for at, part in zip(corner, area, strict=True)]
    region = (plane, frames, *moved(whole(shape_of(tuple(own))), starts))
    read = functools.partial(source.read_in_slabs, (plane, channels, *region[1:]), draft.poll)
    return [replace(first, share=0.5), Window(region, whole(shape_of(region)), 0.5, read)]


def _over_resting_picture(
    blocks: Sequence[np.ndarray], noise: NoiseModel, each: Each
) -> tuple[Spots | None, int]:
    """Return what looks like spots, if anything, and the longest stretch that is still, or 0."""
    for stretch, most_busy in _STRETCHES.items():
        parts = [block[frames] for block in blocks for frames in even_parts(len(block), stretch)]
        spots, busy = learn(list(each(lambda part: Stretch(part, noise), parts)), each)
        if busy <= most_busy:
            return spots, stretch
        if busy > 2 * HOPELESS:
            break
    return spots, 0


def _helps(risk: Risk, before: list[np.ndarray], index: int, channel: Channel) -> bool:
    """Return whether the spots earn their place.

    Those that cross a still ground are plainly there, and each may cost the noise of its height.
    """
    noise = risk.parameters.noise.channel(index)

    def with_spots(scored: tuple[Pair, np.ndarray]) -> np.ndarray:
        noisy, result = scored[0].given[0, index], scored[1].copy()
        own = result[0, index]
        own += separate(noisy, own, noise, channel.spots, own_grounds(noisy, noise, channel))
        return result

    after = side_by_side(with_spots, zip(risk.pairs, before, strict=True), risk.poll)
    gain = risk.gain(before, after)
    plain = channel.stretch and channel.spots.lasting
    return not gain.below(-channel.spots.density) if plain else gain.above()
