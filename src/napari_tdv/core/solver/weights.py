"""From the structure tensor to the weights of each operator."""

from typing import NamedTuple

import numpy as np

from napari_tdv.core.fields.tensor import TT, XT, XX, XY, YT, YY, TensorSource, tensor_row
from napari_tdv.core.kernels.grid import STILL, Box, cube_columns
from napari_tdv.core.kernels.jit import inline, routine
from napari_tdv.core.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    Triple,
    absolute,
    address,
    load,
    maximum,
    sqrt,
    store,
)
from napari_tdv.core.solver.operators import CHANGE, PACE, PLANES, put

EPSILON = 1e-12
"""The ε of the confidence (eq. 6), for a video that spans 0 to 1."""

_MAX_PACE = 16

_BORDER_PACE = 0.4
"""The cubes around a block repeat their neighbours' edges, which would oscillate at full pace."""

_MAX_CONTRAST = 1e5
"""The largest trace of the tensor. Beyond it, float32 loses the identity in I + S."""


class Field(NamedTuple):
    """An operator, and the tensor that its weights come from."""

    operator: int
    source: TensorSource | None = None
    time_bias: float = 1.0
    """For `FULL`: how much more a change in time costs than one in space, where all is flat."""

    @property
    def motion(self) -> np.ndarray:
        """The motion that the cubes follow."""
        return STILL if self.source is None else self.source.motion

    @property
    def pool(self) -> int:
        """How many rows of cubes share a row of weights, and make a band."""
        return 1 if self.source is None else self.source.pool


def inside_row(width: int) -> np.ndarray:
    """Return 1 for a stored row's cubes that exist; that without the first; and their pace."""
    inside = np.zeros((3, cube_columns(width)), np.float32)
    inside[0, : width + 1] = inside[1, 1 : width + 1] = inside[2] = 1
    inside[2, 0] = inside[2, width] = _BORDER_PACE
    return inside


@routine
def fill_isotropic(weights: np.ndarray, slots: np.ndarray, box: Box, inside: np.ndarray) -> None:
    """Write the `ISOTROPIC` weights of a box of bands to their slots."""
    for t in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            for x in range(0, inside.shape[1], LANES):
                record = address(weights, (slots[t, y], x // LANES))
                # The first cubes of each axis would count the border's differences twice.
                store(record, 0, load(address(inside, (1, x)), 0) * min(t, y, 1))


@inline
def _plane_weight(pp: Lanes, qq: Lanes, pq: Lanes, scale: Lanes) -> Triple:
    """Return a e₁e₁ᵀ + e₂e₂ᵀ, which is the plane's part of M (eq. 7) up to a rotation.

    The rotation changes neither the norm nor the primal iterates, and needs no eigenvectors.
    """
    mean, half_gap = 0.5 * (pp + qq), 0.5 * (pp - qq)
    radius = sqrt(half_gap * half_gap + pq * pq)
    confidence = maximum(mean - radius, 0) / (mean + radius + EPSILON)
    level = 0.5 * scale * (1 + confidence)
    tilt = 0.5 * scale * (1 - confidence) / maximum(radius, 1e-18)
    return level - tilt * half_gap, level + tilt * half_gap, 0 - tilt * pq


@inline
def _full_weight(tensor: Pointer, stride: int, floor: float, scale: Lanes) -> tuple[Triple, Triple]:
    """Return the inverse of the Cholesky factor of diag(floor, floor, 1) + S, row by row."""
    xx, yy, tt = load(tensor, XX * stride), load(tensor, YY * stride), load(tensor, TT * stride)
    xy, xt, yt = load(tensor, XY * stride), load(tensor, XT * stride), load(tensor, YT * stride)
    g = 1 / maximum((xx + yy + tt) * (1 / _MAX_CONTRAST), 1)
    w_xx = 1 / sqrt(floor + g * xx)
    l_yx, l_tx = g * xy * w_xx, g * xt * w_xx
    w_yy = 1 / sqrt(maximum(floor + g * yy - l_yx * l_yx, 1))
    l_ty = (g * yt - l_tx * l_yx) * w_yy
    w_tt = scale / sqrt(maximum(1 + g * tt - l_tx * l_tx - l_ty * l_ty, 1))
    w_yx = (0 - l_yx) * w_xx * w_yy
    w_tx = (0 - l_tx * w_xx - l_ty * w_yx) * w_tt
    return (scale * w_xx, scale * w_yx, scale * w_yy), (w_tx, (0 - l_ty) * w_yy * w_tt, w_tt)


@inline
def _pace(upper: Triple, lower: Triple) -> Lanes:
    """Return how far the weight's squared norm, at most Σ |WᵀW|, is below the identity's.

    Edges make it small, and a dual step that is larger by as much (diagonal preconditioning,
    Pock and Chambolle 2011) spares them the iterations that they would otherwise need.
    """
    (xx, yx, yy), (tx, ty, tt) = upper, lower
    diagonal = xx * xx + yx * yx + tx * tx + yy * yy + ty * ty + tt * tt
    others = absolute(yx * yy + tx * ty) + absolute(tx * tt) + absolute(ty * tt)
    return 3 / maximum(diagonal + 2 * others, 3 / _MAX_PACE)


@inline
def _border_pace(index: int, count: int) -> float:
    return _BORDER_PACE if index == 0 or index == count - 1 else 1.0


@routine
def fill_weights(
    operator: int,
    source: TensorSource,
    floor: float,
    weights: np.ndarray,
    slots: np.ndarray,
    box: Box,
    inside: np.ndarray,
) -> None:
    """Write the weights of a box of bands to their slots. `inside` is from `inside_row`."""
    columns, tensor = inside.shape[1], address(source.row, (0,))
    for t in range(box[0], box[1]):
        for y in range(box[2], box[3]):
            tensor_row(source, t, y, tensor)
            row_pace = _border_pace(t, slots.shape[0]) * _border_pace(y, slots.shape[1])
            for x in range(0, columns, LANES):
                record = address(weights, (slots[t, y], x // LANES))
                scale = load(address(inside, (0, x)), 0)
                if operator == PLANES:
                    # The first cubes of each axis repeat the squares of the next: drop those.
                    at, half = tensor + x, 0.5 * scale
                    half_xy, half_xt = half * min(t, 1), half * min(y, 1)
                    half_yt = 0.5 * load(address(inside, (1, x)), 0)
                    xx, yy = load(at, XX * columns), load(at, YY * columns)
                    tt = load(at, TT * columns)
                    put(record, 0, _plane_weight(xx, yy, load(at, XY * columns), half_xy))
                    put(record, 3, _plane_weight(xx, tt, load(at, XT * columns), half_xt))
                    put(record, 6, _plane_weight(yy, tt, load(at, YT * columns), half_yt))
                else:
                    upper, lower = _full_weight(tensor + x, columns, floor, scale)
                    put(record, 0, upper)
                    put(record, 3, lower)
                    pace = row_pace * load(address(inside, (2, x)), 0)
                    store(record, PACE * LANES, pace * _pace(upper, lower))
                    store(record, CHANGE * LANES, load(tensor + x, TT * columns))
