"""Voxels that are no measurement. The later stages see NaN, and the result gets them back."""

import itertools
import logging
import math
from abc import abstractmethod
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from napari_tdv.core.kernels.regions import Region, frame_groups, overlap, shape_of, shifted, within
from napari_tdv.core.noise.blank import blank_voxels, flat_frames, stamped_voxels
from napari_tdv.core.noise.wild import RUN, SEGMENT, Usual, closed, wild_frames, wild_voxels
from napari_tdv.pipeline.blocks.blockwise import write
from napari_tdv.pipeline.blocks.cache import Cache
from napari_tdv.pipeline.blocks.source import Video, read_region
from napari_tdv.pipeline.blocks.view import AXES, C, Solve, T, View, X, Y, Z, slabs, with_parts
from napari_tdv.pipeline.blocks.workers import side_by_side
from napari_tdv.pipeline.planning.sample import places
from napari_tdv.pipeline.stages.corrections import strays
from napari_tdv.pipeline.stages.corrections.evidence import MOST_VOXELS, Evidence, Finding
from napari_tdv.pipeline.stages.corrections.framewise import KEPT_BYTES

_SEEN = "are no measurement, as where data were lost, padded or overwritten"
_DONE = "They are left out of the denoising, and stay as they are."


def find_named(evidence: Evidence) -> Finding | None:
    """Take the user's word for it."""
    if (mask := evidence.draft.request.mask) is None:
        return None
    return Finding(
        f"The mask names voxels that {_SEEN}. {_DONE}", WithoutMasked(evidence.source, mask)
    )


def find(evidence: Evidence) -> Finding | None:
    """Look for blank and wild voxels, now where that is quick, and later in all that is read."""
    source, lone = evidence.source, not evidence.remove
    if not evidence.has_room(1) or not evidence.noisy:
        return None
    usual = {glimpse.channel: glimpse.usual() for glimpse in evidence.noisy}
    view = WithoutUnmeasured(source, usual, lone)
    boxes = slabs(source.box())
    if type(source.video) is not np.ndarray or math.prod(source.size) > MOST_VOXELS:
        blocks = zip(evidence.sample, places(source.layout), strict=True)
        suspect = (at for block, at in blocks if any(view.damaged(c, block[c]) for c in usual))
        boxes = [source.box(z=z, t=t, y=y, x=x) for z, t, y, x in suspect]
    wide, specks = set[int](), set[int]()
    for box in boxes:
        evidence.poll()
        if (mask := view.marked(box)[1]) is not None:
            for z, c, t in np.argwhere(mask.any(axis=(Y, X))).tolist():
                if c not in wide:
                    sizes = np.bincount(ndimage.label(mask[z, c, t])[0].ravel())[1:]
                    (specks if lone and sizes.max() < RUN else wide).add(c)
    if specks - wide and evidence.draft.request.looks_for("strays") is not False:
        stays = evidence.defect(strays.SEEN.format(evidence.within(specks)), view)
        evidence.draft.note(stays.note, stays.urgent)
    note = f"Some voxels{evidence.within(wide)} {_SEEN}. {_DONE}" * bool(wide)
    return Finding(note, replace(view, is_rare=not wide | specks))


@dataclass(frozen=True, eq=False)
class WithGaps(View):
    """The video with NaN for its voxels that are no measurement."""

    @abstractmethod
    def marked(self, box: Region) -> tuple[np.ndarray, np.ndarray | None]:
        """Return a box of the source, and where in it those are, or None if nowhere."""

    def is_sound(self, box: Region) -> bool:
        """Return whether a box is known to have none."""
        return False

    def read(self, box: Region) -> np.ndarray:
        """Return a box."""
        given, mask = self.marked(box)
        if mask is None and self.is_rare:
            return given
        out = np.array(given, self.dtype, order="C")
        np.copyto(out, np.nan, where=False if mask is None else mask)
        return out

    def restore(self, box: Region, solve: Solve) -> np.ndarray:
        """Put them back."""
        result = solve(box)
        for slab in slabs(box):
            if not self.is_sound(slab):
                part, (given, mask) = result[within(slab, box)], self.marked(slab)
                write(kept := np.empty_like(part), given)
                np.copyto(part, kept, where=np.isnan(part) | (False if mask is None else mask))
        return result


@dataclass(frozen=True, eq=False)
class WithoutMasked(WithGaps):
    """They are where `measured`, which broadcasts against the video, is false."""

    measured: Video

    def marked(self, box: Region) -> tuple[np.ndarray, np.ndarray | None]:
        """Read them from the user's mask."""
        region, shape = self.layout.region(**dict(zip(AXES, box, strict=True))), self.measured.shape
        own = zip(region[len(region) - len(shape) :], shape, strict=True)
        part = read_region(self.measured, tuple(p if n > 1 else slice(0, 1) for p, n in own))
        mask = np.broadcast_to(part == 0, shape_of(region))
        return self.source.read(box), self.layout.as_zctyx(mask)


@dataclass(frozen=True, eq=False)
class WithoutUnmeasured(WithGaps):
    """They are found in whole frames, which are read if the part that is asked for has any.

    `usual` has an entry for each channel with noise, and `lone` says whether one spike counts.
    """

    usual: dict[int, Usual]
    lone: bool
    is_rare: bool = False
    _sound: deque[Region] = field(default_factory=lambda: deque(maxlen=256), repr=False)
    _masks: Cache = field(default_factory=lambda: Cache(KEPT_BYTES), repr=False)
    _unsaid: list[str] = field(default_factory=lambda: [f"Some voxels {_SEEN}. {_DONE}"])

    def marked(self, box: Region) -> tuple[np.ndarray, np.ndarray | None]:
        """Search a box, with a rim as wide as damage is followed."""
        if self.is_sound(box):
            return self.source.read(box), None
        wide = self.source.widened(box, 0, 2 * SEGMENT)
        wide = with_parts(wide, x=slice(wide[X].start // SEGMENT * SEGMENT, wide[X].stop))
        given, mask = self.source.read(wide), None
        for z, c in np.ndindex(given.shape[:T]):
            plane, channel = box[Z].start + z, box[C].start + c
            for t in self.damaged(channel, given[z, c], (plane, channel, box[T].start)):
                mask = np.zeros(shape_of(box), bool) if mask is None else mask
                mask[z, c, t] = self._frame(plane, channel, box[T].start + t)[box[Y:]]
        if mask is None:
            self._sound.append(box)
        elif self.is_rare and mask.any():
            for note in self._unsaid[:1]:  # the plan's notes could not tell of them
                self._unsaid.clear()
                logging.getLogger("napari_tdv").warning("%s", note)
        return given[within(box, wide)], mask

    def is_sound(self, box: Region) -> bool:
        """Return whether all of its frames were searched lately, in vain."""
        known = np.zeros(shape_of(box)[T], bool)
        for part in (overlap(box, sound) for sound in tuple(self._sound)):
            if with_parts(part, t=box[T]) == box and part[T].start < part[T].stop:
                known[shifted(part[T], box[T])] = True
        return bool(known.all())

    def damaged(self, c: int, frames: np.ndarray, at: tuple[int, ...] = (-1, -1, 0)) -> list[int]:
        """Return which parts of frames have any, by themselves. The first is `at` a (z, c, t)."""
        if (usual := self.usual.get(c)) is None:
            return []

        def search(group: slice) -> list[int]:
            floats = np.require(frames[group], self._searched_as(c), ["C", "W"])
            flat, wild = flat_frames(floats), wild_frames(floats, usual)
            return [
                t
                for index in np.flatnonzero(flat | wild).tolist()
                if self._masks.peek((*at[:2], at[2] + (t := group.start + index))) is not None
                or (flat[index] and blank_voxels(floats[index], usual) is not None)
                or (wild[index] and self._wild(c, frames, t).any())
            ]

        groups = frame_groups(frames.shape)
        found = side_by_side(search, groups) if len(groups) > 1 else map(search, groups)
        return list(itertools.chain(*found))

    def _searched_as(self, c: int) -> np.dtype:
        """Return float32 if that resolves the noise finely, so that one kernel serves all types."""
        usual = self.usual[c]
        rounding = max(abs(usual.low), abs(usual.high)) * 2**-14
        return np.dtype(np.float32) if rounding < usual.level(usual.low) < 1e15 else self.dtype

    def _frame(self, z: int, c: int, t: int) -> np.ndarray:
        with self._masks.turn():
            if (bits := self._masks.get((z, c, t))) is None:
                box = self.source.box(z=slice(z, z + 1), c=slice(c, c + 1), t=slice(t, t + 1))
                box = self.source.widened(box, 1, 0)
                frames = np.array(self.source.read(box)[0, 0], self._searched_as(c), order="C")
                index = t - box[T].start
                bits = np.packbits(self._search(c, frames, index), axis=1)
                self._masks.put((z, c, t), bits, bits.nbytes)
        return np.unpackbits(bits, axis=1, count=self.source.size[X]).view(bool)

    def _search(self, c: int, frames: np.ndarray, t: int) -> np.ndarray:
        usual, frame = self.usual[c], frames[t]
        outside = (frame < usual.low) | (frame > usual.high + usual.spike * usual.level(usual.high))
        blank = blank_voxels(frame, usual)
        frame[blank := np.zeros(frame.shape, bool) if blank is None else closed(blank)] = np.nan
        found = blank | self._wild(c, frames, t)
        return ndimage.binary_dilation(found, np.ones((3, 3)), RUN, outside)  # strokes that last

    def _wild(self, c: int, frames: np.ndarray, t: int) -> np.ndarray:
        beside = [other for other in (t - 1, t + 1) if 0 <= other < len(frames)]
        three = np.full((3, *frames.shape[1:]), np.nan, self._searched_as(c))
        three[[1, 0, 2][: 1 + len(beside)]] = frames[[t, *beside]]
        if self.source.size[T] == 1:  # what is new cannot be told from what lasts
            three[:] = three[1]
        stamped = stamped_voxels(three[1], self.usual[c]) & self.lone
        three[1][stamped] = np.nan
        return stamped | wild_voxels(three, self.usual[c], self.lone)
