"""One run of `speed.py`, in a process of its own, with whichever checkout is on the path.

    python timed_run.py tdv|vbm3d NOISY [CLEAN]

It prints its figures as JSON. Kernels are loaded, and an array is read, before the clock starts.
"""

import json
import sys
import threading
import time
from pathlib import Path

import numpy as np

NOISE = 20
PEER_FRAMES = 64
"""The peer is timed on the start of the video: the whole would take it minutes."""


class Tally:
    """Counts what `fast` is given and what it solves, and the threads that are at it together."""

    def __init__(self):
        try:
            from napari_tdv.core.methods import block, fast
        except ImportError:  # the first release
            from napari_tdv.core import fast
            from napari_tdv.core import methods as block

        self.read = self.solved = self.busy = self.threads = 0
        self._lock, self._denoise_block = threading.Lock(), block.denoise_block
        self._denoise, self._solve = fast.denoise, fast.solve
        fast.denoise, fast.solve = self.denoise, self.solve

    def denoise(self, block, *arguments):
        with self._lock:
            self.read += block[0].size
            self.busy += 1
            self.threads = max(self.threads, self.busy)
        try:
            return self._denoise(block, *arguments)
        finally:
            with self._lock:
                self.busy -= 1

    def solve(self, noisy, field, steps, **keywords):
        start, stop, _ = keywords.get("wanted", slice(None)).indices(len(noisy))
        frames = sum(min(stop + k, len(noisy)) - max(start - k, 0) for k in range(len(steps)))
        with self._lock:
            self.solved += frames * noisy[0].size
        return self._solve(noisy, field, steps, **keywords)

    def ratios(self, chosen, voxels):
        """Return the counts over those of a video that is solved in one piece."""
        read, solved, threads = self.read, self.solved, self.threads
        block = np.zeros((len(chosen.centre), 4, 8, 8), np.float32)
        self._denoise_block(block, chosen)
        needed = (self.solved - solved) / block[0].size * voxels
        return {"read": read / voxels, "solved": solved / needed, "threads": threads}


def clock():
    return np.array([time.perf_counter(), time.process_time()])


def run_tdv(source):
    import napari_tdv as tdv

    movie = tdv.open_video(source) if source.suffix == ".mp4" else None
    video = movie.data if movie else np.load(source)
    small = tdv.plan(np.asarray(video[:32, :80, :80]))
    small.compute()
    if "steady" in tdv.denoise.__doc__:
        tdv.denoise(small.video, **small.keywords() | {"steady": True})

    started = clock()
    planned = tdv.plan(video)
    planning, tally = (clock() - started)[0], Tally()
    if movie:
        target = source.with_name("denoised.mp4")
        tdv.save_video(target, planned.lazy(), like=movie, overwrite=True)
    else:
        result = planned.compute()
    seconds, cpu = clock() - started
    counts = tally.ratios(planned.settings.groups[0][1], np.prod(video.shape[:3]))
    result = tdv.open_video(target).data if movie else result
    return result, {"seconds": seconds, "cpu": cpu, "planning": planning, **counts}


def run_vbm3d(source):
    from peers import avx2_vbm3d

    video = np.array(np.load(source, mmap_mode="r")[:PEER_FRAMES])
    started = clock()
    result = avx2_vbm3d(video, NOISE)
    seconds, cpu = clock() - started
    return result, {"seconds": seconds, "cpu": cpu}


def main(who, noisy, clean=None):
    result, figures = {"tdv": run_tdv, "vbm3d": run_vbm3d}[who](Path(noisy))
    if clean:
        some = slice(0, min(len(result), PEER_FRAMES), 4)
        truth = np.load(clean, mmap_mode="r")[some].astype(np.float32)
        figures["error"] = np.mean((np.asarray(result[some]) - truth) ** 2, dtype=np.float64)
    figures["frames"] = len(result)
    print(json.dumps({name: float(value) for name, value in figures.items()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
