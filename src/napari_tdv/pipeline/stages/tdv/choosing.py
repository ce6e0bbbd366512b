"""Choosing the solver's parameters for a group of channels, by the estimated error."""

import functools
import math
from dataclasses import replace

import numpy as np

from napari_tdv.core.kernels.blur import blur
from napari_tdv.core.methods import fast, paper
from napari_tdv.core.methods.block import brightness, denoise_block
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.noise.model import NoiseModel, Stabiliser
from napari_tdv.keywords import CHROMAS
from napari_tdv.pipeline.blocks.workers import run_all
from napari_tdv.pipeline.draft import Draft
from napari_tdv.pipeline.planning.windows import Window
from napari_tdv.pipeline.risk import Estimate, Risk
from napari_tdv.pipeline.stages.tdv.search import STEP, along, key_of, line_search, search_space

PAPER_TOLERANCE = 1e-3
"""The paper runs to 1e-4, and reports the same results at this."""

PAPER_ITERATIONS = 300

_WINDOW, _WINDOWS = (1, 14, 28, 55), 8


class Trials:
    """The solver, run on windows of the grey or the brightness in units of its noise."""

    def __init__(self, draft: Draft, channels: slice, start: Parameters) -> None:
        self._level, self._counted = start.noise_level, bool(draft.request.max_iter)
        self.windows = _planes(draft, channels, start)
        noise = NoiseModel(1 / np.mean(start.noise.correlation)).shaped_like(start.noise.mean())
        unit = replace(start, noise=noise, centre=(0.0,), eta=1.0, chroma="full")
        self.risk = Risk.of(self.windows, unit, draft.poll, antithetic=True)
        for pair, window in zip(self.risk.pairs, self.windows, strict=True):
            pair.weight[:] *= _relative_variance(window.values[0, 0], start) * noise.std**2
        self._results: dict[object, list[np.ndarray]] = {}

    def gain(self, before: Parameters, after: Parameters) -> Estimate:
        """Return by how much the second parameters have the lower error, over the noise's."""
        return self.risk.gain(self.result(before), self.result(after))

    def result(self, tried: Parameters) -> list[np.ndarray]:
        """Return what some parameters make of each window."""
        if (key := key_of(tried)) not in self._results:
            solver = self.in_units(tried)
            self._results[key] = self.risk.run(lambda b, tick: denoise_block(b, solver, tick))
        return self._results[key]

    def in_units(self, tried: Parameters) -> Parameters:
        """Return the same parameters for the risk's copies. `best` is judged by its solver."""
        louder, data_range = self.risk.parameters, tried.data_range / self._level
        tried = replace(tried, noise=louder.noise, centre=(0.0,), strength=1.0, chroma="full")
        if tried.method in ("paper", "rof"):
            return replace(tried, eta=tried.eta * louder.eta, data_range=data_range)
        tried = replace(tried, method="fast", eta=tried.eta * self._level * louder.eta)
        return tried if self._counted else fast.with_usual_iterations(tried)


def searched(draft: Draft, channels: slice, start: Parameters, head_start: bool) -> Parameters:
    """Climb in the directions that the user left open, and try the `head_start` if that is open."""
    directions, bounds = search_space(start)
    fixed = {name for name in bounds if getattr(draft.request, name)}
    fixed |= {"sigma", "rho", "time_ratio"} if fixed & {"sigma", "rho"} else set()
    directions = [
        {name: power for name, power in direction.items() if name not in fixed}
        for direction in directions
        if next(iter(direction)) not in fixed
    ]
    bounds = {name: limits for name, limits in bounds.items() if name not in fixed}
    if not (directions or head_start):
        return start
    trials = Trials(draft, channels, start)
    best = line_search(start, trials.gain, directions, bounds)
    still = replace(start, head_start=True)
    if "sigma" in bounds:  # it suits less smoothing in space, and more in time
        still = next(along(still, directions[0], STEP, bounds), still)
    if head_start and trials.gain(start, still).mean > 0:
        still = line_search(still, trials.gain, [d for d in directions if "rho" not in d], bounds)
        return best if trials.gain(best, still).below() else still  # it is the quicker
    return best


def with_chroma(draft: Draft, channels: slice, chosen: Parameters) -> Parameters:
    """Solve the colour differences in whichever of `CHROMAS` is the cleanest."""
    risk = Risk.of(draft.windows(channels, chosen, _WINDOW, _WINDOWS), chosen, draft.poll)
    solvers = (replace(risk.parameters, chroma=way) for way in CHROMAS)
    results = [risk.run(lambda b, tick, p=p: denoise_block(b, p, tick)) for p in solvers]  # type: ignore[misc]
    gains = [risk.gain(results[0], result).mean for result in results]
    return replace(chosen, chroma=CHROMAS[np.argmax(gains)])


def with_iterations(draft: Draft, channels: slice, chosen: Parameters) -> Parameters:
    """Apply the stopping rule to windows: applied to each chunk, it would leave seams."""
    request, published = draft.request, chosen.method in ("paper", "rof")
    tolerance = PAPER_TOLERANCE if request.tol is None and published else request.tol
    limit = request.max_iter[channels.start] if request.max_iter else None
    if not tolerance or chosen.noise_level == 0:
        if limit or published:
            return replace(chosen, iterations=limit or PAPER_ITERATIONS)
        return fast.with_usual_iterations(chosen)
    limit, windows = limit or PAPER_ITERATIONS, _planes(draft, channels, chosen)
    crops = [np.nan_to_num(window.values[0, 0]) for window in windows]
    shares, module = np.array([window.share for window in windows]), paper if published else fast
    count = min(160, limit)
    while True:
        counted = replace(chosen, iterations=count, strength=1.0)
        tasks = [functools.partial(module.dual_changes, crop, counted) for crop in crops]
        changes = np.sqrt(shares @ np.square(run_all(tasks, lambda _: draft.poll())))
        # The change need not fall steadily: stop where it stays below the tolerance.
        if changes[-1] < tolerance or count == limit:
            above = np.flatnonzero(changes >= tolerance)
            return replace(chosen, iterations=min(int(above[-1]) + 2 if len(above) else 1, count))
        count = min(2 * count, limit)


def _planes(draft: Draft, channels: slice, chosen: Parameters) -> list[Window]:
    """Return windows of the grey or the brightness, in units of its noise."""

    def plane(window: Window) -> np.ndarray:
        values = brightness(window.values[0], chosen)
        known = np.isfinite(window.values[0]).all(axis=0)
        return np.where(known, values, np.float32(np.nan))[np.newaxis, np.newaxis]

    size = draft.source.size[0], *draft.source.layout.limits
    is_small = math.prod(size) <= _WINDOWS * math.prod(_WINDOW)  # then each plane is one window
    windows = draft.windows(channels, chosen, (1, *size[1:]) if is_small else _WINDOW, _WINDOWS)
    return [replace(window, read=functools.partial(plane, window)) for window in windows]


def _relative_variance(plane: np.ndarray, start: Parameters) -> np.ndarray:
    """Return what turns a squared error in noise units into one relative to the typical noise."""
    if start.noise.channels > 1 or not start.noise.gain:
        return np.ones(1, np.float32)
    stabiliser, smooth = Stabiliser.of(start.noise), blur(np.nan_to_num(plane), 1.5, 1)
    return ((stabiliser.level + stabiliser.gain / 2 * smooth.clip(0)) / start.noise_level) ** 2
