"""Several chunks at once, and the memory that they may take."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
from scenes import noisy, texture

import napari_tdv as tdv
from napari_tdv.core.kernels.workspace import aligned_empty
from napari_tdv.pipeline.blocks import budget
from napari_tdv.pipeline.blocks.axes import Layout, find_layout
from napari_tdv.pipeline.blocks.tiling import Tiling
from napari_tdv.pipeline.blocks.workers import _blas_libraries, core_count, run_all, run_chunks

GIB = 2**30
REGIONS = [(slice(start, start + 1),) for start in range(6)]


def test_chunks_run_together_and_are_delivered_in_order():
    together, held, delivered = threading.Barrier(3, timeout=30), set(), []

    def compute(region, _):
        held.add(start := region[0].start)
        assert len(held) <= 3
        together.wait()
        time.sleep(0.01 * (6 - start))  # the later finish first
        return start

    def deliver(_, start):
        delivered.append(start)
        held.remove(start)

    fractions = []
    run_chunks(REGIONS, compute, 3, fractions.append, deliver)
    assert delivered == list(range(6))
    assert fractions == sorted(fractions) and fractions[-1] == 1


def test_nothing_is_delivered_after_a_chunk_that_fails():
    delivered = []
    with pytest.raises(ZeroDivisionError):
        run_chunks(
            REGIONS, lambda r, _: 2 // (2 - r[0].start), 3, None, lambda _, n: delivered.append(n)
        )
    assert delivered == [1, 2]


def test_progress_cancels_the_chunks_under_way():
    def endless(_, tick):
        while True:
            tick(0.5)
            time.sleep(0.001)

    with pytest.raises(ZeroDivisionError):
        run_chunks(REGIONS, endless, 2, lambda _: 1 / 0)


def test_working_memory_lasts_from_chunk_to_chunk_and_no_longer():
    def mark(_):
        block = aligned_empty(4000, 4000)  # so large that the system would hand it out as zeros
        seen, block[0, 9] = block[0, 9], 7
        return seen

    seen = []
    run_chunks(REGIONS[:3], lambda *_: seen.extend(run_all([mark])), 1)
    assert seen[1:] == [7, 7] and run_all([mark]) != [7]


def test_blas_has_one_thread_in_a_job_whoever_starts_it_and_gets_them_back():
    def threads(_=None):
        return {library["num_threads"] for library in _blas_libraries().info()}

    before = threads()
    with ThreadPoolExecutor(1) as other:
        assert run_all([threads]) == other.submit(run_all, [threads]).result() == [{1}]
        assert threads() == before


@pytest.fixture
def machine(monkeypatch, tmp_path):
    memory = SimpleNamespace(total=240 * GIB, available=200 * GIB)
    monkeypatch.setattr(budget.psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(budget, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(budget, "_GROUPS", tmp_path)
    return memory


def test_the_default_follows_the_cores_and_the_memory(machine):
    assert budget.default_shares(GIB, 2) == (1, 1)
    assert budget.default_shares(GIB, 64) == (16, 16)
    machine.available = 6 * GIB
    assert budget.default_shares(GIB, 64) == (16, 4)
    machine.total = machine.available = GIB
    assert budget.default_shares(GIB, 64) == (1, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such limits")
def test_a_jobs_limit_holds_on_a_large_machine(machine, tmp_path):
    (tmp_path / "cgroup").write_text("0::/job/step\n")
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "job/memory.max").write_text(f"{12 * GIB}\n")
    assert budget.default_shares(GIB, 64)[0] == 4
    (tmp_path / "job/memory.max").write_text(f"{GIB}\n")
    tight = Tiling((0, 0, 0), sum, GIB, 2, *budget.default_shares(GIB, 2))
    assert tight.free_shares < 1 and tight.chunks_at_once == 1
    assert budget.default_budget(Layout((400, 512, 512), "tyx", False)) == GIB // 2


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such limits")
@pytest.mark.parametrize(
    ("group", "files", "cores", "shares"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "memory.high": "max"}, 128, 16),
        ("0::/job/step", {"job/cpu.max": "150000 100000", "job/memory.high": 6 * GIB}, 2, 2),
        ("4:cpu,cpuacct:/a", {"cpu/cpu.cfs_quota_us": 300, "cpu/cpu.cfs_period_us": 100}, 3, 16),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, 128, 16),
    ],
)
def test_a_containers_limits_hold(machine, tmp_path, monkeypatch, group, files, cores, shares):
    monkeypatch.delenv("NAPARI_TDV_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(128))
    for name, text in ({"cgroup": group} | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (core_count(), budget.default_shares(GIB, 64)[0]) == (cores, shares)


def test_more_cores_get_more_of_the_same_chunks():
    def footprint(size):
        return 14 * int(np.prod(size))

    layout = find_layout((10**4, 512, 512))
    two, many = (Tiling((12, 10, 10), footprint, GIB, *own) for own in ((2,), (64, 16)))
    assert two.chunk_shape(layout, (2, 4), None) == many.chunk_shape(layout, (2, 4), None)
    assert (two.threads, two.chunks_at_once, many.threads, many.chunks_at_once) == (2, 2, 64, 32)


def test_free_memory_changes_no_result(machine, monkeypatch):
    monkeypatch.setenv("NAPARI_TDV_THREADS", "16")
    video, given = noisy(texture()), {"noise": 20, "sigma": 1, "rho": 1, "eta": 0.02}
    roomy = tdv.plan(video, chunk_frames=4, **given)
    machine.available = 0
    tight = tdv.plan(da.from_array(video), chunk_frames=4, **given)
    assert (roomy.chunks_at_once, tight.chunks_at_once) == (8, 2)
    assert roomy.keywords() == tight.keywords()
    np.testing.assert_array_equal(roomy.compute(), tight.lazy().compute())
