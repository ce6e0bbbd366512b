"""How a video is cut up to fit a memory budget.

A *chunk* is what is read and written at once: whole frames, if enough fit. A *tile* is the part
of a chunk that one thread solves. Both are read with an overlap, which is then thrown away.
"""

import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

from napari_tdv.core.kernels.grid import Size, widened
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.pipeline.blocks.budget import MIB

_SHORT_CHUNK_VOXELS = 2**24
_LONG_CHUNK_FRAMES = 128
"""A chunk is no longer than both of these: progress and resuming go a chunk at a time."""

_LEAST_BAND_ROWS = 270
_LEAST_THREAD_BYTES = 32 * MIB
"""With less, a thread would spend its time on overlap, so fewer threads run."""

CHUNKS_A_SHARE = 2
"""While one is solved, the one before it is written and then the next is read."""

_SPARED_BY_ONE_CHUNK = 0.2
"""Where less than a share is free, one chunk is held, which leaves this much more for tiles."""

_BYTES_A_VOXEL = 100
"""Getting this much memory from the system takes about as long as solving a voxel."""

Box = tuple[slice, slice, slice]


@dataclass(frozen=True)
class Tiling:
    """The rules for cutting one video.

    Attributes
    ----------
    reach
        The overlap on each side, in (t, y, x).
    footprint
        The bytes that solving holds for a tile of this size.
    budget
        The bytes for one *share*: two chunks, and the tiles that are being solved.
    cores
        How many threads could run.
    shares
        How many times the budget there is. More of it goes to more chunks at once, and not to
        other chunks, so that a run can go on with other cores.
    free_shares
        How many of those can be had now. Fewer make less run at once, and change no result.
    in_turn
        Whether a chunk must be finished before the next is read.
    """

    reach: Size
    footprint: Callable[[Size], int]
    budget: int
    cores: int
    shares: float = 1.0
    free_shares: float = math.inf
    in_turn: bool = False

    @property
    def solving_bytes(self) -> float:
        """The part of the budget for tiles. The rest is for chunks."""
        return max(min(0.42 * self.budget, 440 * MIB), 0.25 * self.budget)

    @property
    def threads(self) -> int:
        """How many tiles are solved at once."""
        free = max(self.free_shares, min(self.free_shares + _SPARED_BY_ONE_CHUNK, 1))
        return max(int(self._planned_threads * min(free / self.shares, 1)), 1)

    @property
    def chunks_at_once(self) -> int:
        """How many chunks are held at once."""
        fit = int(CHUNKS_A_SHARE * min(self.shares, self.free_shares))
        return 1 if self.in_turn else max(min(fit, self.threads // 2 + 2), 1)

    @property
    def _planned_threads(self) -> int:
        fit = int(self.shares * self.solving_bytes // _LEAST_THREAD_BYTES)
        return max(min(self.cores, fit), 1)

    def chunk_shape(
        self, layout: Layout, value_bytes: tuple[int, int], frames: int | None
    ) -> dict[str, int]:
        """Return a chunk's length on each axis.

        `value_bytes` is the size of an input value and of its result; `frames`, if given, fixes
        the length in time.
        """
        chunk = {axis: layout.size(axis) for axis in "tzcyx"}
        length, (time_reach, space_reach, _) = chunk["t"], self.reach
        least = min(frames or max(2 * time_reach, 1), length)

        def frames_that_fit() -> int:
            planes = chunk["z"] * chunk["c"]
            area = math.prod(min(chunk[a] + 2 * space_reach, layout.size(a)) for a in "yx")
            read = value_bytes[0] * planes * area
            written = value_bytes[1] * planes * chunk["y"] * chunk["x"]
            room = self.budget - self.solving_bytes
            held = 1 if all(chunk[a] == layout.size(a) for a in "zcyx") else CHUNKS_A_SHARE
            if length <= _LONG_CHUNK_FRAMES and held * length * (read + written) <= room:
                return length
            return int((room / CHUNKS_A_SHARE - 2 * time_reach * read) // (read + written))

        while frames_that_fit() < least:
            axis = "z" if chunk["z"] > 1 else "c" if chunk["c"] > 1 and not layout.rgb else ""
            axis = axis or max("yx", key=chunk.__getitem__)
            if axis in "yx" and chunk[axis] <= max(4 * space_reach, 16):
                break
            chunk[axis] = math.ceil(chunk[axis] / 2)
        # Short chunks would be mostly overlap: cut large frames into bands of rows.
        efficient = min(frames or 5 * time_reach, length, _LONG_CHUNK_FRAMES)
        while frames_that_fit() < efficient and chunk["y"] >= 2 * _LEAST_BAND_ROWS:
            chunk["y"] = math.ceil(chunk["y"] / 2)
        short = _SHORT_CHUNK_VOXELS // math.prod(chunk[axis] for axis in "zcyx")
        most = max(min(frames_that_fit(), max(short, _LONG_CHUNK_FRAMES)), least)
        # Not evened out over the video, so that a short run shows the memory of a long one.
        chunk["t"] = least if frames else min(most, length)
        return chunk

    def tiles(self, box: Box, limits: Size, copies: int, part: float = 1.0) -> list[Box]:
        """Cut a box into the tiles that finish soonest, if `copies` planes are cut alike.

        `limits` is the size of the video, at whose borders there is no overlap. The box is this
        `part` of the work, whose other chunks are solved beside it.
        """
        choices = [
            _ways_to_cut(span, reach, limit)
            for span, reach, limit in zip(box, self.reach, limits, strict=True)
        ]
        room = self.shares * self.solving_bytes / self._planned_threads
        alone = self.in_turn or box[0].stop - box[0].start < self.reach[0]  # such as a preview
        own = 1 if alone else max(part, 1 / self.shares)
        threads = max(round(own * self._planned_threads), min(self._planned_threads, 2))

        def cost(choice: tuple[tuple[int, int], ...]) -> tuple[float, float]:
            counts, (frames, height, width) = zip(*choice, strict=True)
            rounds = math.ceil(math.prod(counts) * copies / threads)
            held = self.footprint((frames, height, width))
            # In voxels: a row and a tile each cost something by themselves, and so do fresh pages.
            work = rounds * (frames * height * (width + 24) + 20_000) + held / _BYTES_A_VOXEL
            return max(held - room, 0), work

        best = min(itertools.product(*choices), key=cost)
        if cost(best)[0] > 0:
            logging.getLogger("napari_tdv").info("The smallest tile is larger than the budget.")
        cuts = (_cut(span, count) for span, (count, _) in zip(box, best, strict=True))
        return list(itertools.product(*cuts))  # type: ignore[arg-type]

    def widen(self, box: Box, limits: Size) -> Box:
        """Return a box with its overlap."""
        return widened(box, self.reach, limits)


def _ways_to_cut(part: slice, reach: int, limit: int) -> list[tuple[int, int]]:
    """Return some numbers of pieces, each with the length of its longest, overlap included."""
    most = max((part.stop - part.start) // max(2 * reach, 8), 1)
    counts = {min(round(1.2**power), most) for power in range(48)} | set(range(1, min(most, 8) + 1))
    return [
        (n, max(min(p.stop + reach, limit) - max(p.start - reach, 0) for p in _cut(part, n)[:3]))
        for n in sorted(counts)
    ]


def _cut(part: slice, count: int) -> list[slice]:
    edges = [part.start + -(-(part.stop - part.start) * n // count) for n in range(count + 1)]
    return [slice(*pair) for pair in itertools.pairwise(edges)]
