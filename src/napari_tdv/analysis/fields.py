"""A video's direction fields, read a block at a time or thinned to fit in memory."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from napari_tdv.core.kernels.regions import Region, cut, shifted, volume, within
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.source import Progress, Video, read_region

PLANES = {"xy": "yx", "xt": "tx", "yt": "ty"}
"""The paper's planes, and the axes of a tangent's two components in each."""
MOTIONS = ("tensor", "flow")

_BLOCK_VOXELS = 2**21
_BLOCK_SIDE = 320
_CACHED_VOXELS = 2**14
_SAMPLE_VOXELS = 2**22
# Noise alone seldom gives an eigenvalue this many times its average one.
_ABOVE_NOISE = 4

_PLANE = [("tangent", np.float32, 2), ("confidence", np.float32), ("structured", bool)]
VOXEL = np.dtype([*((plane, _PLANE) for plane in PLANES), ("velocity", np.float32, 2)])
"""What is known at a voxel. It is `structured` where it is not flat within the noise."""


@dataclass(frozen=True)
class Calibration:
    """The frame interval and the size of a pixel, and the names of their units."""

    interval: float = 1.0
    pixel: tuple[float, float] = (1.0, 1.0)
    time_unit: str = "frame"
    length_unit: str = "px"

    @property
    def speed_unit(self) -> str:
        """The unit of `velocity`."""
        return f"{self.length_unit}/{self.time_unit}"

    def velocity(self, pixels_a_frame: np.ndarray) -> np.ndarray:
        """Convert (vy, vx) from pixels a frame."""
        return pixels_a_frame * np.divide(self.pixel, self.interval)

    def angle(self, tangent: np.ndarray) -> np.ndarray:
        """Return the radians in [0, π) from the x axis to (y, x), anticlockwise as displayed."""
        return np.arctan2(-tangent[..., 0] * self.pixel[0], tangent[..., 1] * self.pixel[1]) % np.pi


@dataclass(frozen=True)
class FieldSample:
    """`VOXEL` records as (z, c, t, y, x), for a run of frames and every `stride`-th pixel."""

    voxels: np.ndarray
    frames: slice
    stride: int
    layout: Layout


class DirectionFields:
    """The structure tensor and the motion of a video, solved only where they are read.

    Parameters
    ----------
    video : array
        The video.
    layout : Layout
        What its axes mean.
    sigma, rho : float, optional
        As for `structure_tensor`.
    motion : {"tensor", "flow"}
        The velocity that the tensor implies, or the optical flow that ``method="best"`` follows.
    planes : iterable of str
        The planes to decompose besides xy. The others are left as zeros.
    """

    def __init__(
        self,
        video: Video,
        layout: Layout,
        *,
        sigma: float | None = None,
        rho: float | None = None,
        motion: str = "tensor",
        planes: Iterable[str] = (),
    ) -> None:
        from napari_tdv.pipeline import directions

        if motion not in MOTIONS:
            raise ValueError(f"motion must be one of {MOTIONS}, not {motion!r}")
        common: dict[str, Any] = {"axes": layout.axes, "rgb": layout.rgb, "lazy": True}
        self.layout, self._planes = field_layout(layout), {"xy", *planes}
        self.tensor = directions.structure_tensor(video, sigma=sigma, rho=rho, **common)
        scales = self.tensor.sigma, self.tensor.rho
        self._noise_gains = {axis: _noise_gain(layout.size(axis), *scales) for axis in "tyx"}
        self._flow = directions.optical_flow(video, **common) if motion == "flow" else None

    def blocks(
        self, frames: slice, progress: Progress | None = None, stride: int = 1
    ) -> Iterator[tuple[dict[str, slice], np.ndarray]]:
        """Yield where each block lies, and as (t, y, x) its `VOXEL`s at multiples of `stride`."""
        axes = self.layout.axes
        whole = tuple(frames if axis == "t" else slice(0, self.layout.size(axis)) for axis in axes)
        sizes = {axis: _even_part(self.layout.size(axis), _BLOCK_SIDE) for axis in "yx"}
        sizes["t"] = _BLOCK_VOXELS // (sizes["y"] * sizes["x"])
        steps = [stride if axis in "yx" else 1 for axis in axes]
        done = 0
        # A chunk of the flow is solved whole, so all the blocks inside it come before the next.
        for chunk in [whole] if self._flow is None else cut(whole, self._flow.chunksize[:-1]):
            flow = None if self._flow is None else read_region(self._flow, chunk)
            for region in cut(chunk, [sizes.get(axis, 1) for axis in axes]):
                if progress:
                    progress(done / volume(whole))
                place = {"z": slice(0, 1), "c": slice(0, 1), **dict(zip(axes, region, strict=True))}
                kept = tuple(map(_multiples, region, steps))
                voxels = self._solve(region, kept, place["c"].start)
                if flow is not None:
                    voxels["velocity"] = flow[within(region, chunk)][kept]
                yield place, self.layout.as_zctyx(voxels)[0, 0]
                done += volume(region)

    def sample(self, frames: slice, progress: Progress | None = None) -> FieldSample:
        """Return the fields of these frames, on a grid coarse enough to keep."""
        leading = (self.layout.size("z"), self.layout.size("c"), frames.stop - frames.start)
        height, width = self.layout.size("y"), self.layout.size("x")
        stride = math.ceil(math.sqrt(math.prod(leading) * height * width / _SAMPLE_VOXELS))

        def coarse(index: int) -> int:
            return math.ceil(index / stride)

        kept = np.empty((*leading, coarse(height), coarse(width)), VOXEL)
        for place, voxels in self.blocks(frames, progress, stride):
            target = [slice(coarse(place[axis].start), coarse(place[axis].stop)) for axis in "yx"]
            kept[place["z"], place["c"], shifted(place["t"], frames), *target] = voxels
        return FieldSample(kept, frames, stride, self.layout)

    def _solve(self, region: Region, kept: Region, channel: int) -> np.ndarray:
        solved = self.tensor.compute(region).compute(kept)
        shape = solved.components.shape[:-1]
        floor = np.broadcast_to(self.tensor.noise_floor, self.layout.size("c"))[channel]
        indices = [np.r_[part][thinned] for part, thinned in zip(region, kept, strict=True)]
        for axis, places in zip(self.layout.axes, np.ix_(*indices), strict=True):
            if axis in "tyx":
                floor = floor * self._noise_gains[axis][places]
        least = _ABOVE_NOISE * np.broadcast_to(floor, shape).ravel()
        components, voxels = solved.components.reshape(-1, 6), np.zeros(len(least), VOXEL)
        for start in range(0, len(voxels), _CACHED_VOXELS):
            run = slice(start, start + _CACHED_VOXELS)
            tensor = replace(solved, components=np.asfortranarray(components[run]))
            voxels["velocity"][run] = tensor.velocity
            for name in self._planes:
                plane, field = getattr(tensor, name), voxels[name][run]
                field["tangent"], field["confidence"] = plane.tangent, plane.confidence
                field["structured"] = plane.eigenvalues[..., 0] > least[run]
        return voxels.reshape(shape)


def field_layout(layout: Layout) -> Layout:
    """Return the layout of a video's fields, which is its own without any colour axis."""
    axes = layout.axes.replace("c", "") if layout.rgb else layout.axes
    return Layout(tuple(map(layout.size, axes)), axes, False)


def _noise_gain(length: int, sigma: float, rho: float) -> np.ndarray:
    """Return how much more noise is left along an axis near its ends, with fewer to average."""
    reach = math.ceil(4 * (sigma + rho))
    impulses = np.eye(min(length, 2 * reach + 1))
    weights = gaussian_filter1d(impulses, sigma, axis=0, mode="nearest")
    far_inside = gaussian_filter1d(np.eye(1, 2 * reach + 1, reach)[0], sigma)
    gain = gaussian_filter1d((weights**2).sum(1) / (far_inside**2).sum(), rho, mode="nearest")
    index = np.arange(length)
    return gain[np.minimum(index, index[::-1]).clip(max=reach)]


def _multiples(part: slice, step: int) -> slice:
    return slice(-part.start % step, None, step)


def _even_part(length: int, most: int) -> int:
    return math.ceil(length / math.ceil(length / most))
