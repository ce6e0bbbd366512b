"""The mathematics of the kernels, stated plainly and in float64. It is their oracle."""

import numpy as np
from scipy import ndimage, sparse

X, Y, T = (0, 0, 1), (0, 1, 0), (1, 0, 0)
ORIGIN, FAR = (0, 0, 0), (1, 1, 1)


def gaussian(values, scales):
    return ndimage.gaussian_filter(values.astype(float), scales, truncate=3, mode="reflect")


def corner(shape, offset, motion=None):
    """The matrix that reads one corner of every cube. Motion must keep cubes inside."""
    t, y, x = np.indices(np.add(shape, 1))
    if motion is not None and offset[0]:
        shift = motion[t, y // 8, x // 8]
        y, x = y + shift[..., 0], x + shift[..., 1]
    voxels = np.ravel_multi_index(
        (t - 1 + offset[0], y - 1 + offset[1], x - 1 + offset[2]), shape, mode="clip"
    ).ravel()
    entries = (np.ones(voxels.size), (np.arange(voxels.size), voxels))
    return sparse.csr_array(entries, shape=(voxels.size, np.prod(shape)))


def difference(shape, axis, starts, motion=None):
    """The mean difference along an axis, over the cube's edges that begin at these corners."""
    edges = [corner(shape, np.add(s, axis), motion) - corner(shape, s, motion) for s in starts]
    return sum(edges) / len(edges)


def tensor(video, sigma, rho, rho_time, motion=None, pool=1):
    """Equation 4 on the cubes, as (t, y, x, 3, 3) in the order x, y, t."""
    smooth, cubes = gaussian(video, sigma).ravel(), np.add(video.shape, 1)
    corners = list(np.ndindex(2, 2, 2))
    gradient = [
        difference(video.shape, axis, [c for c in corners if not np.dot(c, axis)], motion) @ smooth
        for axis in (X, Y, T)
    ]
    gradient = np.stack(gradient, axis=-1).reshape(*cubes, 3)
    products = gradient[..., :, None] * gradient[..., None, :]
    inner = products[1 : max(len(video), 2)]  # the end cubes are flat in time

    def in_time(values):
        return ndimage.gaussian_filter(values, rho_time, truncate=3, mode="constant", axes=0)

    products = in_time(inner) / in_time(np.ones_like(inner))
    products = products[np.clip(np.arange(cubes[0]) - 1, 0, len(inner) - 1)]
    bands = np.minimum(np.arange(0, cubes[1], pool)[:, None] + np.arange(pool), cubes[1] - 1)
    down = np.sqrt(rho**2 - np.var(np.arange(pool))) / pool
    blurred = gaussian(products[:, bands].mean(axis=2), (0, down, rho, 0, 0))
    return blurred[:, np.arange(cubes[1]) // pool]


def weighted(weights, differences):
    """The rows of K for a matrix of weights on each cube, and a difference for each column."""
    weights = weights.reshape(-1, *weights.shape[-2:])
    return [
        sum(sparse.diags_array(weights[:, row, i]) @ d for i, d in enumerate(differences))
        for row in range(weights.shape[1])
    ]


def isotropic_operator(shape):
    exists = (np.indices(np.add(shape, 1)) > 0).all(axis=0)
    return weighted(exists[..., None, None] * np.eye(3), forward(shape))


def forward(shape, motion=None):
    return [difference(shape, axis, [ORIGIN], motion) for axis in (X, Y, T)]


def paper_operator(shape, structure):
    """Equations 5 to 7, with the averaging of section 3.1."""
    rows, place = [], np.indices(np.add(shape, 1))
    for (p, q), normal in (((0, 1), 0), ((0, 2), 1), ((1, 2), 2)):
        values, vectors = np.linalg.eigh(structure[..., [p, q], :][..., [p, q]])
        confidence = np.maximum(values[..., :1], 0) / (values[..., 1:] + 1e-12)
        weights = np.stack([confidence * vectors[..., 1], vectors[..., 0]], axis=-2)
        weights *= (place[normal] > 0)[..., None, None]  # the first squares repeat the next
        first, second = (X, Y, T)[p], (X, Y, T)[q]
        averaged = [
            difference(shape, first, [ORIGIN, second]),
            difference(shape, second, [ORIGIN, first]),
        ]
        rows += weighted(weights, averaged)
    return rows


def full_operator(shape, structure, time_bias=1, motion=None, pool=1):
    """The rows of K, and the factor on each cube's dual step."""
    floor = np.diag([time_bias**2, time_bias**2, 1])
    weights = np.linalg.inv(np.linalg.cholesky(floor + structure))
    backward = [difference(shape, axis, [np.subtract(FAR, axis)], motion) for axis in (X, Y, T)]
    pace = np.minimum(3 / np.abs(weights.mT @ weights).sum(axis=(-1, -2)), 16)
    t, y, x = np.indices(pace.shape)
    for index in (t, y // pool, x):
        pace[(index == 0) | (index == index.max())] *= 0.4
    return weighted(weights, forward(shape, motion)) + weighted(weights, backward), pace.ravel()


def head_start(video, structure, taps, limit, frames):
    """Some frames, moved towards their mean in time by the S_tt of the cubes before them."""
    given = video[frames]
    mean = ndimage.correlate1d(video.astype(float), taps, axis=0, mode="reflect")[frames]
    return given + (mean - given) / (1 + (structure[:-1, :-1, 1:, 2, 2] / limit) ** 2)


def primal_dual(noisy, rows, steps, pace=1):
    """Chambolle and Pock's algorithm 2. Returns the result and the duals' RMS changes."""
    operator, data = sparse.vstack(rows), noisy.astype(float).ravel()
    primal = extrapolated = data
    dual, changes = np.zeros((len(rows), rows[0].shape[0])), []
    for dual_step, damping, tau, tau_eta, theta in steps.astype(float):
        ascended = dual + pace * dual_step * (operator @ extrapolated).reshape(dual.shape)
        ascended /= 1 + pace * damping
        before, dual = dual, ascended / np.maximum(1, np.linalg.norm(ascended, axis=0))
        changes.append(np.sqrt(np.sum((dual - before) ** 2) / (len(rows) * data.size)))
        new = (primal - tau * (operator.T @ dual.ravel()) + tau_eta * data) / (1 + tau_eta)
        primal, extrapolated = new, new + theta * (new - primal)
    return primal.reshape(noisy.shape), np.array(changes)
