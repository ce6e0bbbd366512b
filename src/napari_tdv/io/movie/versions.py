"""What older versions of PyAV must be told, and newer ones know."""

from typing import Any

import av
from av.video.reformatter import ColorRange

_MAJOR = int(av.__version__.partition(".")[0])
_UNUSED_MATRIX = 99  # RGB has none, so any will do that differs from the other side's

LENIENT: dict[str, Any] = {"metadata_errors": "replace"} if _MAJOR < 19 else {}
"""Keywords of `av.open`, without which a movie whose title is not UTF-8 is refused."""

TO_YUV: dict[str, Any] = {"src_colorspace": _UNUSED_MATRIX} if _MAJOR < 17 else {}
"""Keywords of `reformat`, without which it may use BT.601 whatever the frame's tag is."""


def from_yuv(frame: Any) -> dict[str, Any]:
    """Return the keywords with which `reformat` heeds a frame's matrix and range."""
    if _MAJOR >= 17 or not frame.format.name.startswith(("yuv", "nv")):
        return {}
    return {
        "src_color_range": ColorRange.JPEG if "yuvj" in frame.format.name else frame.color_range,
        "dst_color_range": ColorRange.JPEG,
        "dst_colorspace": _UNUSED_MATRIX,
    }
