"""Pictures and stacks, which have no time."""

import dask.array as da
import numpy as np
import pytest

import napari_tdv as tdv


@pytest.mark.parametrize(
    ("axes", "shape"), [("yx", (30, 40)), ("yxc", (30, 40, 3)), ("zcyx", (3, 2, 30, 40))]
)
def test_a_picture_is_denoised_as_a_video_of_one_frame(axes, shape):
    picture = np.random.default_rng(0).normal(100, 10, shape)
    result = tdv.denoise(picture, axes=axes)
    assert result.std() < 4
    np.testing.assert_array_equal(result, tdv.denoise(picture[None], axes="t" + axes)[0])
    np.testing.assert_array_equal(result, tdv.denoise(da.from_array(picture), axes=axes))


def test_a_picture_is_never_guessed():
    with pytest.raises(ValueError, match="axes='yx'"):
        tdv.denoise(np.ones((30, 40)))
