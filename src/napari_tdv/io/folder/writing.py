"""Writing a folder of numbered pictures."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile

from napari_tdv.io.common.chunks import Job, Write, frame_by_frame
from napari_tdv.io.common.formats import SIDECAR


@contextmanager
def folder_writer(path: Path, job: Job) -> Iterator[Write]:
    """Make a folder, and yield the function that writes frames: PNG if they fit, else TIFF."""
    layout = job.layout
    png = job.dtype.char in "BH" and set(layout.axes) == set("tyxc" if layout.rgb else "tyx")
    digits = max(4, len(str(layout.size("t"))))

    def write_frame(index: int, frame: np.ndarray) -> None:
        file = path / f"frame_{index:0{digits}}.{'png' if png else 'tif'}"
        frame = np.ascontiguousarray(frame, job.dtype)
        if png:
            file.write_bytes(imagecodecs.png_encode(frame, level=1))
        else:
            tifffile.imwrite(file, frame, photometric="rgb" if layout.rgb else "minisblack")

    path.mkdir()
    sidecar = job.record | {"steps": job.steps, "stored_axes": job.frame_axes}
    (path / SIDECAR).write_text(json.dumps(sidecar, indent=2))
    yield frame_by_frame(job, write_frame, path.parent)
