"""Nikon's ND2, through `nd2`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from napari_tdv.core.kernels.regions import Region
from napari_tdv.io.common.channels import hex_colour
from napari_tdv.io.common.errors import TRUNCATED
from napari_tdv.io.common.stored import (
    POSITION,
    Stored,
    count_positions,
    gathered,
    pick_series,
    position_index,
)
from napari_tdv.io.common.units import Step, interval
from napari_tdv.io.vendors.planes import Planes

_OF_A_FRAME = {"C": "c", "Y": "y", "X": "x", "S": "c"}
_LOOPS = {"T": "t", "Z": "z"}


class _Frames(Planes):
    bytes_between_openings = 2**26

    def open(self) -> Any:
        return nd2.ND2File(self.path)

    def plane(self, file: Any, number: int, region: Region) -> np.ndarray:
        return np.asarray(file.read_frame(number).reshape(self.shape[1:])[region])


def open_file(path: Path, series: int | None) -> Stored:
    """Open one stage position of an ND2 file."""
    with nd2.ND2File(path) as file:
        try:
            sizes = dict(file.sizes)
        except ValueError as error:  # its table of contents is the last thing in the file
            raise ValueError(TRUNCATED if "ChunkMap" in str(error) else error) from error
        frame = {axis: sizes.pop(axis, 1) for axis in "CYXS" if axis in sizes or axis in "YX"}
        loops, counts = "".join(_LOOPS.get(axis, POSITION) for axis in sizes), [*sizes.values()]
        positions = count_positions(counts, loops)
        numbers = np.arange(math.prod(counts)).reshape(counts)
        numbers[numbers >= file.attributes.sequenceCount] = -1  # the library would make them black
        numbers = numbers[(*position_index(counts, loops, pick_series(positions, series)), ...)]
        frames = _Frames(path, (math.prod(counts), *frame.values()), file.dtype)
        axes = loops.replace(POSITION, "")
        stored = gathered(frames, numbers, axes, "".join(map(_OF_A_FRAME.__getitem__, frame)))
        stages = (loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop")
        names = [point.name or "" for point in next(stages, [])]
        names = names if len(names) == positions else [""] * positions
        stored = replace(stored, rgb="S" in frame and "C" not in frame, series_names=names)
        firsts = numbers[tuple(slice(stored.size("t")) if a == "t" else 0 for a in axes)]
        return _with_metadata(stored, file, np.atleast_1d(firsts))


def _with_metadata(stored: Stored, file: Any, firsts: np.ndarray) -> Stored:
    """Add the calibration and the channels, given the first frame of each time point."""
    size = file.voxel_size()
    steps = {axis: Step(getattr(size, axis), "um") for axis in "zyx"}
    if file.is_legacy:  # these have no metadata for a frame
        return stored.adding(steps=steps)
    first, last = (file.frame_metadata(int(number)).channels for number in firsts[[0, -1]])
    calibrated = dict(zip("xyz", first[0].volume.axesCalibrated, strict=True))
    steps = {axis: step for axis, step in steps.items() if calibrated[axis]}
    loop = next((loop for loop in file.experiment if loop.type == "TimeLoop"), None)
    ends = [channels[0].time.relativeTimeMs / 1000 for channels in (first, last)]
    planned = loop and loop.parameters.periodMs / 1000
    steps["t"] = interval(np.linspace(ends[0], ends[1], len(firsts)), planned)
    stage = first[0].position.stagePositionUm
    return stored.adding(
        steps=steps,
        origin={axis: Step(getattr(stage, axis), "um") for axis in "zyx"},
        channel_names=[own.channel.name for own in first],
        channel_colours=[hex_colour(own.channel.color[:3]) for own in first],
    )
