"""How much of a faint signal survives: plant it in the recording, denoise, and see what is back.

A sample is denoised with the signal and without. The two share all of the recording's own noise,
so their difference is what became of the signal.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_tdv.analysis.checking import planting
from napari_tdv.analysis.checking import sample as sampling
from napari_tdv.analysis.checking.planting import (
    FLASH,
    KINDS,
    MOVING,
    SIZES,
    TRANSIENT,
    WAVE,
    Plant,
)
from napari_tdv.analysis.checking.splitting import finite_mean
from napari_tdv.analysis.reading import time_slabs
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.source import Poll, Progress, Video, as_video, laid_out, read_region
from napari_tdv.pipeline.denoising import Plan, plan
from napari_tdv.pipeline.planning.detail import richest_run
from napari_tdv.pipeline.planning.noise import estimate_noise
from napari_tdv.pipeline.planning.request import check_callback, check_request

LEAST_FRAMES = 4
SNRS = {
    0.5: "half the noise",
    1: "the noise level",
    2: "twice the noise",
    4: "four times the noise",
}
"""A signal's peak over the standard deviation of one pixel's noise there, and that in words."""

_TELLING_SNR = 2
"""Where another strength is tried."""
_KEEPS, _ENOUGH, _WORTH_SAYING = 0.7, 0.85, 0.05
_DEAD_SIDE = 7
_NAMES = {FLASH: "flashes", TRANSIENT: "transients", MOVING: "moving spots", WAVE: "slow waves"}
_OWN = "your signal"


class _Row(NamedTuple):
    channel: int
    kind: str
    size: str
    snr: float
    kept: float
    early: float


@dataclass(frozen=True, eq=False)
class Recovery:
    """What came back of planted signals.

    Attributes
    ----------
    table
        Columns of equal length: `kind`, `size`, `snr`, `kept` and `early`, and `channel` if there
        are several. `kept` is the share of a signal's height that the result has, and `early` the
        share that shows in the frame before it starts.
    kept
        The share that is kept of your own signal, or else the mean of the table's.
    region
        The sample.
    advice
        What a lower strength would keep, as a sentence; or empty if none was tried.
    """

    table: dict[str, np.ndarray]
    kept: float
    region: dict[str, slice]
    advice: str = ""

    def summary(self) -> str:
        """Return the outcome in a few plain sentences."""
        channels = self.table.get("channel", np.zeros(len(self.table["kind"]), int))
        rows = list(map(_Row, channels, *(self.table[name] for name in _Row._fields[1:])))
        lines = []
        for channel, own in itertools.groupby(rows, lambda row: row.channel):
            lines += [f"Channel {channel}:"] * ("channel" in self.table) + _sentences(list(own))
        lines = lines or ["The sample holds no noise, or has no room for a signal."]
        return "\n".join(filter(None, [*lines, self.advice, sampling.in_words(self.region)]))


def score_recovery(
    video: Video,
    *,
    signal: Video | None = None,
    axes: str | None = None,
    rgb: bool | None = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> Recovery:
    """Measure how much of a known, faint signal survives denoising, on the recording itself.

    The signal is added to a bounded sample, with the shot noise that it would bring. Whatever the
    keywords leave open is chosen as it would be had the recording held that signal. In the usual
    set only the small moving spots, which come in numbers, can change that choice.

    Parameters
    ----------
    video : array
        The noisy recording: NumPy or lazy.
    signal : array, optional
        What to add, with the video's shape and units and no noise. The sample is where most of it
        lies. By default flashes, transients, moving spots and slow waves are planted, of the size
        of a spot and of a cell, at 0.5, 1, 2 and 4 times the noise of a pixel.
    axes, rgb, progress, **keywords
        As for `denoise`.

    Returns
    -------
    Recovery
        With `.kept`, `.table` and `.summary()`.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (12, 32, 32))
    >>> flash = np.zeros(noisy.shape)
    >>> flash[6, 15:18, 15:18] = 20
    >>> score_recovery(noisy, signal=flash, method="rof", strength=4).kept < 0.5
    True
    """
    video, layout = laid_out(video, axes, rgb)
    keywords, mask = sampling.for_sample(keywords)
    check_request(layout, **{"method": "fast"} | keywords)
    check_callback("progress", progress)
    runs, expected = 0, 2 if signal is not None else 4 + 2 * len(SNRS)

    def poll(_: float = 0.0) -> None:
        if progress:
            progress(runs / max(expected, runs + 1))

    def count() -> None:
        nonlocal runs
        runs += 1

    planes = sampling.PLANES_ACROSS_Z if keywords.get("across_z") else 1
    if signal is None:
        if (frames := layout.size("t")) < LEAST_FRAMES:
            raise ValueError(f"video needs {LEAST_FRAMES} frames for signals, but has {frames}")
        size = sampling.window_size(layout, sampling.SAMPLE_VOXELS, planes)
        window = sampling.detailed_window(video, layout, size, poll)
    else:
        signal = as_video(signal, "signal")
        if tuple(signal.shape) != layout.shape:
            raise ValueError(f"signal has shape {signal.shape}, but video has {layout.shape}")
        planes = max(planes, sampling.SAMPLE_VOXELS // math.prod(layout.limits))
        size = sampling.window_size(layout, sampling.SAMPLE_VOXELS, planes)
        window = _window_of(signal, layout, size, poll)
    sample = sampling.read_window(video, layout, window, poll, mask)
    keywords |= {"axes": "zctyx", "rgb": layout.rgb, "dtype": sample.dtype}
    noise = estimate_noise(sample, axes="zctyx", rgb=layout.rgb)
    groups = layout.channel_groups(joint=True)[: 1 if layout.rgb else None]
    pairs = _Pairs(sample, keywords, poll, count)
    if signal is None:
        rows, advice = _usual(pairs, noise, groups)
        kept = finite_mean(np.array([row.kept for row in rows]))
    else:
        own = sampling.read_window(signal, layout, window, poll).astype(sample.dtype)
        (rows, kept), advice = _own(pairs, noise, groups, own), ""
    if progress:
        progress(1.0)
    names = [*_Row._fields[1:], *["channel"] * (len(groups) > 1)]
    table = {name: np.array([getattr(row, name) for row in rows]) for name in names}
    return Recovery(table, kept, sampling.region_of(window, layout), advice)


class _Pairs:
    """Denoises a sample with something added and without."""

    def __init__(
        self, sample: np.ndarray, keywords: dict[str, Any], poll: Progress, count: Poll
    ) -> None:
        self.sample, self.strength = sample, keywords.get("strength", 1.0)
        self._keywords, self._poll, self._count = keywords, poll, count
        self._plan, self._without = self._planned(sample, keywords), dict[float, np.ndarray]()
        # What is no measurement comes out as it went in, and no light would have changed it.
        untouched = (self._baseline(self.strength) == sample) | np.isnan(sample)
        self.records = ~untouched | untouched.all((2, 3, 4), keepdims=True)

    def back(self, added: np.ndarray, *, rare: bool) -> Callable[[float], np.ndarray]:
        """Return a function from a strength to what comes back of what is added.

        What is `rare` would not change the recipe, although its many copies here would.
        """
        planted = self._planned(
            self.sample + added, self._plan.keywords() if rare else self._keywords
        )

        def difference(strength: float) -> np.ndarray:
            with np.errstate(invalid="ignore"):
                return self._computed(planted, strength) - self._baseline(strength)

        return difference

    def _baseline(self, strength: float) -> np.ndarray:
        if strength not in self._without:
            self._without[strength] = self._computed(self._plan, strength)
        return self._without[strength]

    def _planned(self, values: np.ndarray, keywords: dict[str, Any]) -> Plan:
        return plan(values, progress=self._poll, **keywords)

    def _computed(self, chosen: Plan, strength: float) -> np.ndarray:
        result = chosen.with_strength(strength).compute(progress=self._poll)
        self._count()
        return result


def _usual(pairs: _Pairs, noise: NoiseModel, groups: list[slice]) -> tuple[list[_Row], str]:
    """Plant the usual set in the middle plane, at the same places for each SNR."""
    sample, strength = pairs.sample, pairs.strength
    random, z = sampling.own_random(), len(sample) // 2
    groups = [g for g in groups if any(noise.channel(c).std for c in range(g.start, g.stop))]
    rare = [planting.lay_out(_alive(sample[z, group]), random) for group in groups]
    beds = [(bed, True) for bed in itertools.zip_longest(*rare, fillvalue=[])]
    if groups and (crowd := planting.crowd(sample.shape[2:], random)):
        beds.append(((crowd,) * len(groups), False))
    levels = [_noise_picture(values, noise.channel(c)) for c, values in enumerate(sample[z])]

    def runs(snr: float) -> Iterator[tuple[Any, np.ndarray, Callable[[float], np.ndarray]]]:
        for bed, is_rare in beds:
            added = np.zeros_like(sample)
            for group, plants in zip(groups, bed, strict=True):
                for c, plant in itertools.product(range(group.start, group.stop), plants):
                    clean = snr * levels[c][plant.box[1:]] * plant.values
                    added[z, c][plant.box] = planting.with_its_noise(
                        clean, noise.channel(c), random
                    )
            added *= pairs.records
            yield bed, added, pairs.back(added, rare=is_rare)

    def measured(snr: float, trials: Any, strength: float) -> Iterator[_Row]:
        for bed, added, back in trials:
            result = back(strength)
            for group, plants in zip(groups, bed, strict=True):
                for sort in dict.fromkeys((plant.kind, plant.size) for plant in plants):
                    alike = [plant for plant in plants if (plant.kind, plant.size) == sort]
                    shares = _shares(alike, added[z, group], result[z, group])
                    yield _Row(group.start, *sort, snr, *shares)

    telling = list(runs(_TELLING_SNR))
    rows = [
        row
        for snr in SNRS
        for row in measured(snr, telling if snr == _TELLING_SNR else runs(snr), strength)
    ]
    rows.sort(key=lambda row: (row.channel, [*KINDS].index(row.kind), [*SIZES].index(row.size)))
    weak = [row for row in rows if row.snr == _TELLING_SNR and row.kept < _ENOUGH]
    if not weak:
        return rows, ""
    gentler = min(strength / 2, 1)
    then = {row[:3]: row.kept for row in measured(_TELLING_SNR, telling, gentler)}
    most = max(weak, key=lambda row: then[row[:3]] - row.kept)
    if then[most[:3]] - most.kept < _WORTH_SAYING:
        return rows, f"Strength {gentler:.2g} would keep hardly more."
    return rows, (
        f"Strength {gentler:.2g} leaves more noise, but keeps more: {then[most[:3]]:.0%} of "
        f"{_called(most)} at {SNRS[_TELLING_SNR]}, in place of {most.kept:.0%}."
    )


def _own(
    pairs: _Pairs, noise: NoiseModel, groups: list[slice], signal: np.ndarray
) -> tuple[list[_Row], float]:
    sample = pairs.sample
    signal[~(np.isfinite(sample) & pairs.records)] = signal[:, groups[-1].stop :] = 0
    if not signal.any():
        raise ValueError("signal is 0 wherever the video has a measurement")
    random, added, levels = sampling.own_random(), np.zeros_like(sample), np.zeros(sample.shape[:2])
    for z, c in np.ndindex(sample.shape[:2]):
        if (weights := np.abs(signal[z, c])).any():
            added[z, c] = planting.with_its_noise(signal[z, c], noise.channel(c), random)
            ground = np.average(sample[z, c][weights > 0], weights=weights[weights > 0])
            levels[z, c] = np.sqrt(noise.channel(c).variance(ground))
    back = pairs.back(added, rare=False)(pairs.strength)

    def kept(group: slice) -> float:
        came, went = (_dot(values[:, group], signal[:, group]) for values in (back, added))
        return came / went if went > 0 else math.nan

    def snr(group: slice) -> float:
        level = levels[:, group].max()
        return float(np.abs(signal[:, group]).max() / level) if level else math.inf

    used = [group for group in groups if signal[:, group].any()]
    return [_Row(g.start, _OWN, "", snr(g), kept(g), math.nan) for g in used], kept(slice(None))


def _window_of(signal: Video, layout: Layout, size: dict[str, int], poll: Poll) -> sampling.Window:
    """Return the window that holds the most of a signal, reading it a few frames at a time."""

    def powers(frames: slice, planes: slice) -> np.ndarray:
        poll()
        block = layout.as_zctyx(read_region(signal, layout.region(t=frames, z=planes)))
        if not np.isfinite(block).all():
            raise ValueError("signal must be finite")
        return np.square(block, dtype=float).sum(1)

    slabs = list(time_slabs([signal], layout))
    course = np.hstack([powers(frames, slice(None)).sum((2, 3)) for frames in slabs])
    t = richest_run(course.sum(0), size["t"])
    z = richest_run(course[:, t].sum(1), size["z"])
    parts = (slice(max(one.start, t.start), min(one.stop, t.stop)) for one in slabs)
    picture = sum(powers(part, z).sum((0, 1)) for part in parts if part.start < part.stop)
    return {"t": t, "z": z, **sampling.fullest_area(np.asarray(picture), [0, 0], size)}


def _noise_picture(values: np.ndarray, noise: NoiseModel) -> np.ndarray:
    """Return the usual level of a (t, y, x) block's noise around each pixel."""
    known = np.isfinite(values)
    total, count = (
        ndimage.gaussian_filter(one, SIZES["cell"])
        for one in (values.sum(0, float, where=known), known.sum(0, float))
    )
    return np.sqrt(noise.variance(total / np.where(count > 0, count, 1)))


def _alive(channels: np.ndarray) -> np.ndarray:
    """Return where (c, t, y, x) values can hold a signal: not in wide gaps, nor in padding."""
    known = np.isfinite(channels).all(0)
    varying = (np.diff(np.nan_to_num(channels), axis=1) != 0).any((0, 1))
    side = (1, _DEAD_SIDE, _DEAD_SIDE)
    return ndimage.maximum_filter(known & varying, side)


def _shares(plants: Sequence[Plant], added: np.ndarray, back: np.ndarray) -> tuple[float, float]:
    """Return what is kept of signals in (c, t, y, x) blocks, and what shows a frame early."""
    given = kept = early = 0.0
    for plant in plants:
        went, came = added[:, *plant.box], back[:, *plant.box]
        went = np.where(np.isfinite(came), went, np.nan)
        given, kept = given + _dot(went, plant.probe), kept + _dot(came, plant.probe)
        first = plant.values[1] / plant.values[1].max()
        early += _dot(came[:, 0], first) / _dot(first, first) * _dot(plant.values, plant.probe)
    return (kept / given, early / given) if given > 0 else (math.nan, math.nan)


def _dot(values: np.ndarray, weights: np.ndarray) -> float:
    with np.errstate(invalid="ignore"):
        products = values * weights
    return float(products.sum(dtype=float, where=np.isfinite(products)))


def _sentences(rows: list[_Row]) -> list[str]:
    """Return a line for each kind of signal in one channel, and one on what comes early."""
    if rows[0].kind == _OWN:
        return [f"Your signal keeps {rows[0].kept:.0%}. Its peak is {rows[0].snr:.2g} × the noise."]
    lines = []
    for _, alike in itertools.groupby(rows, lambda row: row.kind):
        sizes = [list(own) for _, own in itertools.groupby(alike, lambda row: row.size)]
        words = [f"{_called(sizes[0][0]).capitalize()} {_fate(sizes[0])}"]
        for row in map(_faintest_safe, sizes[1:]):
            words.append(f"Cell-sized: {row.kept:.0%} at {SNRS[row.snr]}.")
        lines.append(" ".join(words))
    if lacking := [_NAMES[kind] for kind in KINDS if all(row.kind != kind for row in rows)]:
        lines.append(f"The sample has no room for {' or '.join(lacking)}.")
    sudden = [row for row in rows if row.kind in (FLASH, TRANSIENT) and row.snr == _TELLING_SNR]
    if sudden and (worst := max(sudden, key=lambda row: row.early)).early >= _WORTH_SAYING:
        lines.append(f"Of {_called(worst)}, {worst.early:.0%} shows a frame too early.")
    return lines


def _faintest_safe(rows: list[_Row]) -> _Row:
    """Return the row down to which one kind and size keeps most of its height, or else the last."""
    return [rows[-1], *itertools.takewhile(lambda row: row.kept >= _KEEPS, reversed(rows))][-1]


def _fate(rows: list[_Row]) -> str:
    row = _faintest_safe(rows)
    share, level = f"{max(row.kept, 0):.0%} of their height", SNRS[row.snr]
    if row.kept < _KEEPS:
        return f"fade: they keep only {share} at {level}."
    if row is rows[0]:
        return f"keep {share} even at {level}."
    return f"keep {share} at {level}; below that they fade."


def _called(row: _Row) -> str:
    return "cell-sized " * (row.size == "cell") + _NAMES[row.kind]
