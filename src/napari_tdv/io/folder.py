"""Folders of numbered images, one a frame."""

import itertools
import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile

from napari_tdv.core.kernels.regions import Region, shape_of
from napari_tdv.io.common.chunks import Job, Write, frame_by_frame
from napari_tdv.io.common.errors import FileError, reading
from napari_tdv.io.common.formats import IMAGE_SUFFIXES, SIDECAR, is_saved_folder
from napari_tdv.io.common.lazy_array import Reader, plane_numbers
from napari_tdv.io.common.stored import UNNAMED, Stored
from napari_tdv.io.common.units import Step
from napari_tdv.io.tiff.reading import read_steps
from napari_tdv.pipeline.blocks.axes import check_frame_size

_NUMBER = re.compile(r"([0-9]+)")
_LABELS = {"z": r"z|slice", "c": r"c|ch|chan|channel|w"}
_DECODERS = {".png": "png", ".bmp": "bmp", ".webp": "webp", ".jp2": "jpeg2k"}


class _Images(Reader):
    def __init__(self, path: Path, names: list[str], counts: tuple[int, ...]) -> None:
        first = _read_image(path / names[0])
        super().__init__(path, counts + first.shape, first.dtype)
        self._names, self._split = names, len(counts)

    def read(self, region: Region) -> np.ndarray:
        split = self._split
        numbers = plane_numbers(self.shape[:split], region)
        block = np.empty((len(numbers), *shape_of(region[split:])), self.dtype)
        for plane, number in zip(block, numbers, strict=True):
            image = _read_image(file := self.path / self._names[number])
            if (image.shape, image.dtype) != (self.shape[split:], self.dtype):
                raise FileError(
                    f"{file}: this image is {image.dtype} {image.shape}, "
                    f"but the first is {self.dtype} {self.shape[split:]}"
                )
            plane[:] = image[region[split:]]
        return block.reshape(shape_of(region))


def open_folder(path: Path) -> Stored:
    """Open a folder of numbered images."""
    names, notes = _sequence(path)
    names, counts, gaps = _arrange(names)
    images = _Images(path, names, tuple(counts.values()))
    frame = images.shape[len(counts) :]
    stated = "yxc" if len(frame) > 2 and frame[-1] <= 4 else "yx"
    stated = "".join(counts) + stated.rjust(len(frame), UNNAMED)
    record, steps = {}, {}
    if is_saved_folder(path):
        saved = json.loads((path / SIDECAR).read_bytes())
        record = saved["napari-tdv"]
        steps = {axis: Step(*step) for axis, step in saved["steps"].items()}
        stated = saved["stored_axes"] if len(saved["stored_axes"]) == images.ndim else stated
    elif _is_tiff(first := path / names[0]):
        with tifffile.TiffFile(first) as tiff:
            steps = read_steps(tiff, tiff.pages.first, 0)
    return Stored(images, stated, steps, record=record, notes=notes + gaps)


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


def _is_tiff(file: Path) -> bool:
    return file.suffix.lower() in (".tif", ".tiff")


def _read_image(file: Path) -> np.ndarray:
    with reading(file):
        if _is_tiff(file):
            # Each file of an OME set would otherwise stand for the whole set.
            with tifffile.TiffFile(file, is_ome=False) as tiff:
                check_frame_size(tiff.pages.first.imagelength, tiff.pages.first.imagewidth)
                return tiff.asarray(maxworkers=1)
        content = file.read_bytes()
        if content.startswith(b"\x89PNG"):
            check_frame_size(int.from_bytes(content[20:24]), int.from_bytes(content[16:20]))
        decoder = _DECODERS.get(file.suffix.lower(), "jpeg8")
        if decoder == "jpeg8" and content.rfind(b"\xff\xd9") < content.rfind(b"\xff\xda"):
            raise ValueError("the image is truncated")  # libjpeg would fill it with grey
        return np.asarray(getattr(imagecodecs, f"{decoder}_decode")(content))


def _sequence(folder: Path) -> tuple[list[str], tuple[str, ...]]:
    """Return the names of the images that differ only in their numbers."""
    groups: dict[str, list[str]] = {}
    for file in folder.iterdir():
        if file.suffix.lower() in IMAGE_SUFFIXES and not file.name.startswith("."):
            pattern = _NUMBER.sub("#", file.stem) + file.suffix
            groups.setdefault(pattern.lower(), []).append(file.name)
    ranked = sorted(groups, key=lambda pattern: (-len(groups[pattern]), "#" not in pattern))
    if not ranked or "#" not in ranked[0]:
        raise ValueError("the folder holds no numbered images, and is not a Zarr")
    names, others = groups[ranked[0]], [name for p in ranked[1:] for name in groups[p]]
    if others and 2 * len(groups[ranked[1]]) > len(names):
        raise ValueError(
            f"the folder holds several sequences, such as {ranked[0]} and {ranked[1]}: "
            "give each a folder of its own"
        )
    if others:
        return names, (f"ignoring {len(others)} not named like {ranked[0]}, such as {min(others)}",)
    return names, ()


def _arrange(names: list[str]) -> tuple[list[str], dict[str, int], tuple[str, ...]]:
    """Sort names by their numbers. Those labelled as in `_z3_ch2` are axes of their own."""
    words = _NUMBER.split(Path(names[0]).stem)[:-1:2]
    numbers = {name: [int(n) for n in _NUMBER.findall(Path(name).stem)] for name in names}
    varying = [i for i in range(len(words)) if len({row[i] for row in numbers.values()}) > 1]
    labelled = {
        axis: i
        for axis, label in _LABELS.items()
        for i in varying
        if re.search(rf"(^|[^a-z])({label})[_=-]?$", words[i].lower())
    }
    if len(labelled) == len(varying):  # nothing else can be time
        labelled.pop("z" if "z" in labelled else "c", None)
    fields = {"t": [i for i in varying if i not in labelled.values()]}
    fields |= {axis: [i] for axis, i in labelled.items()}
    keys = {
        name: [tuple(row[i] for i in columns) for columns in fields.values()]
        for name, row in numbers.items()
    }
    values = [sorted(set(column)) for column in zip(*keys.values(), strict=True)]
    counts = dict(zip(fields, map(len, values), strict=True))
    if math.prod(counts.values()) != len(names):
        raise ValueError(f"its {len(names)} images do not fill the axes in their names, {counts}")
    gaps = {b[0] - a[0] for a, b in itertools.pairwise(values[0]) if len(a) == 1}
    notes = ("the numbers have gaps: taking the images as evenly spaced",) if len(gaps) > 1 else ()
    return sorted(names, key=keys.__getitem__), counts, notes
