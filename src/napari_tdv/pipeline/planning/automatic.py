"""From what the user asked for and a sample of the video, to the settings of every chunk."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_tdv.core.methods import fast, paper
from napari_tdv.core.methods.block import centred
from napari_tdv.core.methods.parameters import Parameters
from napari_tdv.core.noise.model import NoiseModel
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.source import Poll
from napari_tdv.pipeline.blocks.workers import run_all
from napari_tdv.pipeline.planning.chroma import choose_chroma
from napari_tdv.pipeline.planning.noise import sample_noise
from napari_tdv.pipeline.planning.request import Request
from napari_tdv.pipeline.planning.sample import corners, measured_range, typical_value
from napari_tdv.pipeline.planning.scores import choose_crops, estimated_psnr
from napari_tdv.pipeline.planning.search import Bounds, Direction, line_search
from napari_tdv.pipeline.planning.settings import Settings

PAPER_TOLERANCE = 1e-3
"""The paper runs to 1e-4, and reports the same results at this."""

PAPER_ITERATIONS = 300
AUTOMATIC_STEP = 1.3

Blocks = Sequence[np.ndarray]


def choose_settings(sample: Blocks, layout: Layout, request: Request, poll: Poll) -> Settings:
    """Decide whatever the user left open. `poll` is called often, and may raise."""
    start = starting_settings(sample, layout, request)
    groups = []
    for channels, chosen in start.groups:
        blocks = [block[channels] for block in sample]
        if chosen.noise_level > 0 and request.method in ("fast", "best"):
            chosen = _search(blocks, chosen, request, poll)
        chosen = with_iterations(chosen, blocks, request, channels, poll)
        if _has_chroma(chosen) and request.automatic and request.chroma is None:
            chosen = replace(chosen, chroma=choose_chroma(blocks, corners(layout), chosen, poll))
        groups.append((channels, chosen))
    return replace(start, groups=tuple(groups))


def starting_settings(sample: Blocks, layout: Layout, request: Request) -> Settings:
    """Return the noise, and the parameters given or else those of the method's rule of thumb."""
    noise = request.noise or sample_noise(sample, layout.rgb)
    entries = [noise.channel(index) for index in range(layout.size("c"))]
    if layout.rgb and len(entries) == 4:
        entries[3] = NoiseModel(0.0)  # alpha passes through
    published = request.method in ("paper", "rof")
    joint = not published and all(entry.std > 0 for entry in entries[:3])
    texture = request.method == "best" and request.allows(request.texture)
    head_start = request.method == "fast" and request.allows(request.head_start)
    groups = []
    for channels in layout.channel_groups(joint):
        blocks = [block[channels] for block in sample]
        own = NoiseModel.of_channels(entries[channels])

        def given(name: str, channel: int = channels.start) -> Any:
            values = getattr(request, name)
            return values[channel] if values else None

        level = float(np.mean(own.std)) or 1.0
        data_range = given("data_range")
        if data_range is None:
            related = [block[:3] for block in sample] if layout.rgb else blocks
            data_range = measured_range([plane for block in related for plane in block], level)
        sigma, rho, eta = given("sigma"), given("rho"), given("eta")
        if published:
            scale, usual_eta = paper.rule_of_thumb(data_range / eta if eta else level, data_range)
            sigma = sigma or min(scale, rho or math.inf, 8.0)
            rho, eta = rho or sigma, eta or usual_eta
        else:
            sigma = sigma or (rho / fast.RHO_RATIO if rho else fast.USUAL_SIGMA)
            rho = rho or sigma * fast.RHO_RATIO
            eta = eta or fast.usual_eta(sigma) / (level * float(np.mean(own.correlation)))
        iterations = given("max_iter") or (
            PAPER_ITERATIONS if published else fast.iterations_for(sigma)
        )
        centre = tuple(typical_value(channel) for channel in zip(*blocks, strict=True))
        shape = (sigma, rho, eta, given("time_ratio") or 1.0)
        chosen = Parameters(
            request.method, own, *shape, iterations, data_range, request.strength, centre
        )
        if _has_chroma(chosen) and request.chroma:
            chosen = replace(chosen, chroma=request.chroma)
        # Below a photon a pixel, single photons would pass for changes.
        sparse = np.greater(own.gain, own.std).any()
        chosen = replace(chosen, texture=texture, head_start=head_start and not sparse)
        groups.append((channels, chosen))
    return Settings(request.method, request.strength, noise, layout, tuple(groups))


def search_space(start: Parameters) -> tuple[list[Direction], Bounds]:
    """Return the directions that matter most to a method, and how far to go along them."""
    bounds = {"sigma": (0.3, 6.0), "rho": (0.3, 6.0), "eta": (start.eta / 4, start.eta * 4)}
    if start.method == "rof":
        return [{"eta": 1}], bounds
    if start.method == "paper":
        return [{"sigma": 1, "rho": 1}, {"eta": 1}], bounds
    return fast.DIRECTIONS, {**bounds, "time_ratio": (0.2, 3.6)}


def with_iterations(
    chosen: Parameters, blocks: Blocks, request: Request, channels: slice, poll: Poll
) -> Parameters:
    """Apply the stopping rule to the sample: applied to each chunk, it would leave seams."""
    published = chosen.method in ("paper", "rof")
    tolerance = PAPER_TOLERANCE if request.tol is None and published else request.tol
    limit = request.max_iter[channels.start] if request.max_iter else None
    if not tolerance or chosen.noise_level == 0:
        if limit or published:
            return replace(chosen, iterations=limit or PAPER_ITERATIONS)
        return fast.with_usual_iterations(chosen)
    limit = limit or PAPER_ITERATIONS
    level = np.float32(chosen.noise_level)
    crops, weights = choose_crops([centred(block, chosen.centre)[0] / level for block in blocks])
    one = replace(chosen, noise=chosen.noise.channel(0), centre=chosen.centre[:1], strength=1.0)
    module = paper if published else fast

    count = min(160, limit)
    while True:
        counted = replace(one, iterations=count)
        tasks = [functools.partial(module.dual_changes, crop, counted) for crop in crops]
        changes = np.sqrt(weights @ np.square(run_all(tasks, lambda _: poll())))
        # The change need not fall steadily: stop where it stays below the tolerance.
        if changes[-1] < tolerance or count == limit:
            above = np.flatnonzero(changes >= tolerance)
            return replace(chosen, iterations=min(int(above[-1]) + 2 if len(above) else 1, count))
        count = min(2 * count, limit)


def _has_chroma(chosen: Parameters) -> bool:
    return chosen.method == "fast" and chosen.noise.channels == 3


def _search(blocks: Blocks, start: Parameters, request: Request, poll: Poll) -> Parameters:
    """Climb the estimated PSNR, in the directions that the user left open."""
    directions, bounds = search_space(start)
    fixed = {name for name in bounds if getattr(request, name)}
    fixed |= {"sigma", "rho", "time_ratio"} if fixed & {"sigma", "rho"} else set()
    directions = [
        {name: power for name, power in direction.items() if name not in fixed}
        for direction in directions
        if next(iter(direction)) not in fixed
    ]
    bounds = {name: limits for name, limits in bounds.items() if name not in fixed}
    if not directions:
        return start
    estimate = estimated_psnr(blocks, start, poll)

    def score(chosen: Parameters) -> float:
        return estimate(chosen if request.max_iter else fast.with_usual_iterations(chosen))

    return line_search(start, score, directions, bounds, [AUTOMATIC_STEP], exhaustive=False)
