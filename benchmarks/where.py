"""Where the time of `fast` goes on a dim recording, by looking often at what each thread does.

python benchmarks/where.py [--case neurons|busy]
"""

import argparse
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
from common import header, row
from speed import CASES, DIM, write_case

import napari_tdv as tdv

PARTS = {
    "Registration": ("lowrank/registration", "lowrank/warp"),
    "Events": ("lowrank/events",),
    "Learning the low-rank model": ("lowrank/patch.py:learn_patch",),
    "The solver": ("methods/block.py:denoise_block",),
    "Reconstruction, outliers and blending": ("stages/lowrank",),
    "Spots": ("stages/sparse",),
    "The search for damage": ("unmeasured.py:search",),
    "Reading and writing": ("napari_tdv",),
}
"""A thread counts for the first of these that is anywhere among its calls."""


def part_of(frame):
    """Return what a thread is at, or None if it waits."""
    codes = [f.f_code for f, _ in traceback.walk_stack(frame)]
    calls = " ".join(f"{Path(code.co_filename).as_posix()}:{code.co_name}" for code in codes)
    if codes[0].co_name not in ("wait", "turn", "_worker"):
        return next((name for name, marks in PARTS.items() if any(m in calls for m in marks)), None)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", choices=DIM, default="busy")
    case, seen, planned = parser.parse_args().case, Counter(), []
    with tempfile.TemporaryDirectory() as folder:
        video = np.load(write_case(case, None, Path(folder))[0][0])
    tdv.denoise(video[:100, :100, :100])  # loads the kernels

    def work():
        planned.append(tdv.plan(video))
        planned[0].compute()

    (job := threading.Thread(target=work)).start()
    while job.is_alive():
        time.sleep(0.01)
        parts = filter(None, map(part_of, sys._current_frames().values()))
        seen.update(part if planned else "Planning" for part in parts)
    header(CASES[case], "Share of the threads' time")
    for part, count in seen.most_common():
        row(part, f"{count / seen.total():.0%}")


if __name__ == "__main__":
    main()
