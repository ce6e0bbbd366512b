import json

import numpy as np
import pytest
from scenes import noisy, rms, texture

import napari_tdv as tdv


def bayer(shape):
    y, x = np.ogrid[: shape[1], : shape[2]]
    return texture(shape, grain=5) * np.array([1.3, 1, 0.5])[y % 2 + x % 2]


@pytest.mark.parametrize("shape", [(12, 64, 64), (12, 49, 67)])
def test_a_mosaics_planes_never_mix(shape):
    clean = bayer(shape)
    video = noisy(clean)
    planned = tdv.plan(video)
    result = planned.compute()
    assert "mosaic" in planned.notes[0] and rms(result - clean) < 3.5
    video[:, ::2, ::2] += 20 * np.sin(np.arange(12))[:, None, None]
    changed = tdv.denoise(video, **json.loads(json.dumps(planned.keywords())))
    np.testing.assert_allclose(changed[:, 1::2], result[:, 1::2], atol=1e-2)


def test_a_finding_can_be_turned_off():
    video = noisy(bayer((8, 32, 32)))
    for findings in ("none", "no-mosaic", "bands, ripple"):
        assert tdv.plan(video, findings=findings).notes == ()
    with pytest.raises(ValueError, match="findings holds 'mozaic'"):
        tdv.plan(video, findings="mozaic")
