import dask.array as da
import numpy as np
import pytest
from scenes import noisy, texture

import napari_tdv as tdv

INSIDE = np.s_[8:-8, 8:-8, 8:-8]
T, Y, X = np.indices((22, 30, 34))


def assert_along(found, direction):
    cosine = np.abs(found[INSIDE] @ direction) / np.linalg.norm(direction)
    assert np.degrees(np.arccos(np.minimum(cosine, 1))).max() < 1


@pytest.mark.parametrize(("kt", "ky", "kx"), [(-0.15, 0.1, 0.3), (0.2, 0.3, -0.2)])
def test_a_drifting_grating(kt, ky, kx):
    found = tdv.structure_tensor(np.sin(kt * T + ky * Y + kx * X), sigma=1, rho=1.5)
    for plane, (a, b) in ((found.xy, (ky, kx)), (found.xt, (kt, kx)), (found.yt, (kt, ky))):
        assert_along(plane.gradient, (a, b))
        assert_along(plane.tangent, (-b, a))
        assert plane.confidence[INSIDE].max() < 1e-3
        assert plane.coherency[INSIDE].min() > 0.998
        assert (plane.eigenvalues[..., 0] >= plane.eigenvalues[..., 1]).all()
    across = -kt * np.array([ky, kx]) / (ky**2 + kx**2)
    assert np.abs(found.velocity[INSIDE] - across).max() < 0.01


def test_a_plaid_shows_its_whole_velocity():
    plaid = np.sin(0.5 * (Y - 0.3 * T)) + np.sin(0.5 * (X + 0.6 * T))
    velocity = tdv.structure_tensor(plaid, sigma=1, rho=2).velocity
    assert np.abs(velocity[INSIDE] - (0.3, -0.6)).max() < 0.03


def test_noise_gives_its_floor_and_no_direction():
    found = tdv.structure_tensor(noisy(np.zeros((30, 60, 60))), sigma=1, rho=3)
    assert found.xy.eigenvalues[INSIDE].mean() == pytest.approx(found.noise_floor, rel=0.1)
    assert found.xy.confidence[INSIDE].mean() > 0.6


def test_lazy_colour_and_other_axis_orders():
    video = noisy(texture())
    expected = tdv.structure_tensor(video, sigma=1)
    colour = da.from_array(np.stack([video] * 3).transpose(2, 3, 1, 0), 9)
    found = tdv.structure_tensor(colour, sigma=1, axes="yxtc")
    assert isinstance(found.velocity, da.Array) and isinstance(found.xt.tangent, da.Array)
    np.testing.assert_allclose(
        found.velocity.compute(), expected.velocity.transpose(1, 2, 0, 3), atol=1e-3
    )
    part = found.compute(np.s_[20:30, 15:25, 5:6]).xt.eigenvalues
    np.testing.assert_allclose(part[:, :, 0], expected.xt.eigenvalues[5, 20:30, 15:25], atol=1e-2)


def test_optical_flow_follows_fast_motion():
    flow = tdv.optical_flow(noisy(texture((8, 96, 96), (-4, 6), 3)))
    assert flow.shape == (8, 96, 96, 2)
    assert (flow[:, 24:-24, 24:-24] == (-4, 6)).mean() > 0.95
