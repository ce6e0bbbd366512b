"""The weighted gradients K and their exact adjoints, on a vector of eight cubes.

A row's duals and weights are each a run of *records*, one for each vector of cubes, with a vector
a component. That makes two streams through memory, at offsets that are constants.
"""

from napari_tdv.core.kernels.jit import inline
from napari_tdv.core.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    Triple,
    load,
    maximum,
    splat,
    sqrt,
    store,
)

ISOTROPIC, PLANES, FULL = range(3)
"""Plain total variation; the paper's three planes (eq. 7); and one 3 × 3 weight."""

DUALS = (3, 6, 6)
WEIGHTS = (1, 9, 8)
"""The vectors in each operator's records."""

PACE, CHANGE = 6, 7
"""The last of the `FULL` weights: how much larger a dual step its weights leave room for, and the
tensor's entry for time."""

Corners = tuple[Pointer, Pointer, Pointer, Pointer]
"""The left corners of a cube: early top, early bottom, late top and late bottom."""

Side = tuple[Lanes, Lanes, Lanes, Lanes]
"""A value for each of a cube's left corners, or for each of its right, in the same order."""


@inline
def field(record: Pointer, index: int) -> Lanes:
    """Return one vector of a record."""
    return load(record, index * LANES)


@inline
def put(record: Pointer, index: int, values: Triple) -> None:
    """Write three vectors of a record, from `index` on."""
    store(record, index * LANES, values[0])
    store(record, (index + 1) * LANES, values[1])
    store(record, (index + 2) * LANES, values[2])


@inline
def _get(record: Pointer, index: int) -> Triple:
    return field(record, index), field(record, index + 1), field(record, index + 2)


@inline
def _ascend(record: Pointer, index: int, step: Lanes, gradient: Triple) -> Lanes:
    """Step three duals, and return the sum of their squares."""
    a, b, c = _get(record, index)
    a, b, c = a + step * gradient[0], b + step * gradient[1], c + step * gradient[2]
    put(record, index, (a, b, c))
    return a * a + b * b + c * c


@inline
def _project(record: Pointer, index: int, shrink: Lanes) -> Triple:
    """Finish the proximal map (eq. 12) of three duals, and return them."""
    a, b, c = _get(record, index)
    duals = a * shrink, b * shrink, c * shrink
    put(record, index, duals)
    return duals


@inline
def _isotropic(duals: Pointer, weights: Pointer, corners: Corners, step: Lanes) -> Lanes:
    """Ascend along the forward differences: the paper's ROF 2D+t."""
    early_top, early_bottom, late_top, _ = corners
    origin = load(early_top, 0)
    dx, dy = load(early_top, 1) - origin, load(early_bottom, 0) - origin
    return _ascend(duals, 0, step * field(weights, 0), (dx, dy, load(late_top, 0) - origin))


@inline
def _isotropic_adjoint(duals: Pointer, shrink: Lanes) -> tuple[Side, Side]:
    (qx, qy, qt), none = _project(duals, 0, shrink), splat(0)
    return (0 - qx - qy - qt, qy, qt, none), (qx, none, none, none)


@inline
def _plane(weights: Pointer, index: int, p: Lanes, q: Lanes) -> tuple[Lanes, Lanes]:
    """Multiply by a plane's symmetric 2 × 2 weight."""
    pp, qq, pq = _get(weights, index)
    return pp * p + pq * q, pq * p + qq * q


@inline
def _planes(duals: Pointer, weights: Pointer, corners: Corners, step: Lanes) -> Lanes:
    """Ascend along the paper's M W ∇̃: in each plane, the differences averaged over a square.

    A square's two diagonals give both of its summed differences. The half is in the weights.
    """
    early_top, early_bottom, late_top, late_bottom = corners
    origin, u_x = load(early_top, 0), load(early_top, 1)
    u_y, u_t = load(early_bottom, 0), load(late_top, 0)
    along, across = load(early_bottom, 1) - origin, u_x - u_y
    k0, k1 = _plane(weights, 0, along + across, along - across)
    along, across = load(late_top, 1) - origin, u_x - u_t
    k2, k3 = _plane(weights, 3, along + across, along - across)
    along, across = load(late_bottom, 0) - origin, u_y - u_t
    k4, k5 = _plane(weights, 6, along + across, along - across)
    return _ascend(duals, 0, step, (k0, k1, k2)) + _ascend(duals, 3, step, (k3, k4, k5))


@inline
def _planes_adjoint(duals: Pointer, weights: Pointer, shrink: Lanes) -> tuple[Side, Side]:
    (y0, y1, y2), (y3, y4, y5) = _project(duals, 0, shrink), _project(duals, 3, shrink)
    p, q = _plane(weights, 0, y0, y1)
    along_xy, across_xy = p + q, p - q
    p, q = _plane(weights, 3, y2, y3)
    along_xt, across_xt = p + q, p - q
    p, q = _plane(weights, 6, y4, y5)
    along_yt, across_yt = p + q, p - q
    first = 0 - along_xy - along_xt - along_yt
    left = first, across_yt - across_xy, 0 - across_xt - across_yt, along_yt
    return left, (across_xy + across_xt, along_xy, along_xt, splat(0))


@inline
def _weigh(weights: Pointer, dx: Lanes, dy: Lanes, dt: Lanes) -> Triple:
    """Multiply by the lower triangular weight."""
    (xx, yx, yy), (tx, ty, tt) = _get(weights, 0), _get(weights, 3)
    return xx * dx, yx * dx + yy * dy, tx * dx + ty * dy + tt * dt


@inline
def _weigh_transposed(weights: Pointer, v: Triple) -> Triple:
    (xx, yx, yy), (tx, ty, tt) = _get(weights, 0), _get(weights, 3)
    return xx * v[0] + yx * v[1] + tx * v[2], yy * v[1] + ty * v[2], tt * v[2]


@inline
def _full(duals: Pointer, weights: Pointer, corners: Corners, step: Lanes) -> Lanes:
    """Ascend along the three edges at a cube's first corner, and the three at its last."""
    early_top, early_bottom, late_top, late_bottom = corners
    first, last = load(early_top, 0), load(late_bottom, 1)
    dx, dy = load(early_top, 1) - first, load(early_bottom, 0) - first
    forward = _weigh(weights, dx, dy, load(late_top, 0) - first)
    dx, dy = last - load(late_bottom, 0), last - load(late_top, 1)
    backward = _weigh(weights, dx, dy, last - load(early_bottom, 1))
    return _ascend(duals, 0, step, forward) + _ascend(duals, 3, step, backward)


@inline
def _full_adjoint(duals: Pointer, weights: Pointer, shrink: Lanes) -> tuple[Side, Side]:
    ax, ay, at = _weigh_transposed(weights, _project(duals, 0, shrink))
    bx, by, bt = _weigh_transposed(weights, _project(duals, 3, shrink))
    return (0 - (ax + ay + at), ay, at, 0 - bx), (ax, 0 - bt, 0 - by, bx + by + bt)


@inline
def ascend(
    operator: int, duals: Pointer, weights: Pointer, corners: Corners, step: Lanes, damping: Lanes
) -> Lanes:
    """Do y ← y + σ K ū, and return the factor by which the proximal map (eq. 12) shrinks y."""
    pace = field(weights, PACE) if operator == FULL else splat(1)
    if operator == ISOTROPIC:
        square = _isotropic(duals, weights, corners, step)
    elif operator == PLANES:
        square = _planes(duals, weights, corners, step)
    else:
        square = _full(duals, weights, corners, step * pace)
    return 1 / maximum(sqrt(square), 1 + damping * pace)  # one norm for all duals


@inline
def adjoint(operator: int, duals: Pointer, weights: Pointer, shrink: Lanes) -> tuple[Side, Side]:
    """Shrink y, and return K* y at the cubes' left corners and at their right."""
    if operator == ISOTROPIC:
        return _isotropic_adjoint(duals, shrink)
    if operator == PLANES:
        return _planes_adjoint(duals, weights, shrink)
    return _full_adjoint(duals, weights, shrink)
