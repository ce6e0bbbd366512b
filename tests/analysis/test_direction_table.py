import numpy as np
import pytest

from napari_tdv.analysis import fields
from napari_tdv.analysis.direction_table import direction_table
from napari_tdv.analysis.fields import Calibration, DirectionFields
from napari_tdv.pipeline.blocks.axes import find_layout

SCALES = {"sigma": 1, "rho": 1.5}


def grating(degrees, speed, shape=(16, 48, 48)):
    """Stripes at an angle anticlockwise from x, which drift at right angles to themselves."""
    t, y, x = np.indices(shape)
    across = y * np.cos(np.radians(degrees)) + x * np.sin(np.radians(degrees))
    return 100 * np.sin(0.4 * (across - speed * t))


def inner(label=1):
    return np.pad(np.full((28, 28), label), 10)


@pytest.mark.parametrize("degrees", [30, 90, 160])
def test_table_finds_a_gratings_angle_and_speed(degrees):
    table = direction_table(grating(degrees, 0.5), inner(), **SCALES)
    assert table["frame"].tolist() == list(range(16))
    row = {heading: column[8] for heading, column in table.items()}
    assert row["orientation (deg)"] == pytest.approx(degrees, abs=1)
    assert row["speed (px/frame)"] == pytest.approx(0.5, rel=0.05)
    assert row["vy (px/frame)"] == pytest.approx(0.5 * np.cos(np.radians(degrees)), abs=0.03)
    assert (row["confidence"], row["alignment"]) == pytest.approx((0, 1), abs=0.01)
    assert row["pixels"] == row["structured pixels"] == 28 * 28


def test_table_is_calibrated():
    calibration = Calibration(4.0, (3.0, 1.0), "s", "µm")
    table = direction_table(grating(45, 0.5), inner(), calibration=calibration, **SCALES)
    assert table["time (s)"][8] == 32
    assert table["orientation (deg)"][8] == pytest.approx(np.degrees(np.arctan(3)), abs=1)
    along_each = 0.5 / np.sqrt(2) / 4
    velocity = table["vy (µm/s)"][8], table["vx (µm/s)"][8]
    assert velocity == pytest.approx((3 * along_each, along_each), rel=0.05)


def test_each_channel_and_label_has_its_row():
    video = np.stack([grating(30, 0), grating(120, 0) / 100])
    video += np.random.default_rng(0).normal(0, 0.1, video.shape) * [[[[100]]], [[[1]]]]
    labels = np.stack([inner(7)] * 16)
    labels[8:, :24] *= 100_000
    table = direction_table(video, labels, axes="ctyx", **SCALES)
    last = {heading: column[-4:] for heading, column in table.items()}
    assert len(table["frame"]) == 2 * (16 + 8)
    assert last["channel"].tolist() == [0, 0, 1, 1]
    assert last["label"].tolist() == [7, 700_000] * 2
    assert last["orientation (deg)"] == pytest.approx([30, 30, 120, 120], abs=2)


def test_noise_alone_has_almost_no_structure():
    table = direction_table(np.random.default_rng(0).normal(50, 10, (16, 48, 48)))
    assert table["structured pixels"].max() < 0.02 * 48 * 48


def test_optical_flow_follows_fast_motion():
    from scipy.ndimage import gaussian_filter

    scene = gaussian_filter(np.random.default_rng(0).normal(0, 500, (48, 96)), 1.5)
    video = np.stack([np.roll(scene, 3 * t, axis=1)[:, :48] for t in range(8)])
    table = direction_table(video, inner(), motion="flow", **SCALES)
    velocity = table["vy (px/frame)"][4], table["vx (px/frame)"][4]
    assert velocity == pytest.approx((0, 3), abs=0.3)


def test_blocks_are_bounded_and_change_nothing(watched, monkeypatch):
    video = grating(30, 0.5, (40, 50, 45)) + grating(100, -0.3, (40, 50, 45))
    whole = direction_table(video, **SCALES)
    layout = find_layout(video.shape)
    dense = DirectionFields(video, layout, **SCALES).sample(slice(5, 30))
    for name, value in {"BLOCK_SIDE": 25, "BLOCK_VOXELS": 8000, "SAMPLE_VOXELS": 8000}.items():
        monkeypatch.setattr(fields, f"_{name}", value)
    for heading, column in direction_table(video, **SCALES).items():
        np.testing.assert_allclose(column, whole[heading], rtol=1e-3, atol=1e-4)

    lazy = watched(video)
    thinned = DirectionFields(lazy, layout, **SCALES)
    lazy.reads.clear()
    sample = thinned.sample(slice(5, 30))
    assert sample.stride == 3
    assert max(lazy.reads) < video.size / 2
    expected = dense.voxels["velocity"][..., ::3, ::3, :]
    np.testing.assert_allclose(sample.voxels["velocity"], expected, atol=1e-3)


def test_unfit_labels_are_refused():
    with pytest.raises(ValueError, match=r"labels have shape \(5, 5\)"):
        direction_table(grating(0, 0), np.ones((5, 5), int))
    with pytest.raises(TypeError, match="must be integers"):
        direction_table(grating(0, 0), np.ones((48, 48)))
