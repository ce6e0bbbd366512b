"""Learning from long boxes of a video, of which as many are read at once as there is room for."""

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from napari_tdv.core.kernels.progress import Tick
from napari_tdv.core.kernels.regions import Region, hull, volume, within
from napari_tdv.pipeline.blocks.cache import Cache
from napari_tdv.pipeline.blocks.source import Progress, dtype_of, share_of
from napari_tdv.pipeline.blocks.view import Source
from napari_tdv.pipeline.blocks.workers import run_all

Key = TypeVar("Key", bound=Hashable)
Learn = Callable[[Key, np.ndarray, Tick], Any]
"""Takes a box's key and its (t, y, x) pixels."""


class Study(NamedTuple):
    """One plane and channel of a video, with the bytes that may be read at once."""

    source: Source
    z: int
    c: int
    room: float
    progress: Progress | None
    threads: int | None = None

    def each(self, boxes: Mapping[Key, Region], learn: Learn[Key]) -> Iterator[tuple[Key, Any]]:
        """Yield the key of each (t, y, x) box, with what is learnt from it."""
        batches = list(_batches(boxes, self.room / dtype_of(self.source.video).itemsize))
        for done, batch in enumerate(batches):
            yield from self._batch(batch, learn, share_of(self.progress, done, len(batches)))

    def kept(self, cache: Cache, boxes: Mapping[Key, Region], learn: Learn[Key]) -> dict[Key, Any]:
        """Return the same, learning only what a cache lacks. That must be tuples of arrays."""
        found = {key: cache.get(key) for key in boxes}
        for key, parts in self.each({k: boxes[k] for k in boxes if found[k] is None}, learn):
            found[key] = parts
            cache.put(key, parts, sum(part.nbytes for part in parts))
        return found

    def _batch(
        self, boxes: Mapping[Key, Region], learn: Learn[Key], report: Progress | None
    ) -> list[tuple[Key, Any]]:
        read, plane = hull(boxes.values()), (slice(self.z, self.z + 1), slice(self.c, self.c + 1))
        data = self.source.read_in_slabs((*plane, *read), lambda: report and report(0.0))[0, 0]
        tasks = [functools.partial(learn, k, data[within(box, read)]) for k, box in boxes.items()]
        return list(zip(boxes, run_all(tasks, report, self.threads), strict=True))


def _batches(boxes: Mapping[Key, Region], most_values: float) -> Iterator[dict[Key, Region]]:
    """Group boxes in order, so that the hull of each group stays small."""
    batch: dict[Key, Region] = {}
    read: Region = ()
    for key, box in boxes.items():
        read = hull([read, box]) if batch else box
        if batch and volume(read) > most_values:
            yield batch
            batch, read = {}, box
        batch[key] = box
    if batch:
        yield batch
