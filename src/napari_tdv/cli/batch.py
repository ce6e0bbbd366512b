"""Denoising files one after another."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_tdv.cli.terminal import Terminal
from napari_tdv.io.common.formats import MOVIE_SUFFIXES, suffix_of
from napari_tdv.io.common.recording import Recording
from napari_tdv.io.common.staging import check_target
from napari_tdv.io.opening import open_video
from napari_tdv.io.recipe import save_settings
from napari_tdv.io.saving import save_video

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Batch:
    """What is to be done with each input."""

    terminal: Terminal
    keywords: dict[str, Any]
    overwrite: bool
    series: int | None
    limits: list[float] | None
    settings_file: Path | None
    report: Path | None
    reference: Path | None

    def run(self, sources: list[Path], targets: list[Path]) -> int:
        """Denoise each source, going on after one that fails, and return how many did."""
        inputs = {path.resolve() for path in (*sources, self.reference) if path}
        taken: set[Path] = set()
        failures = 0
        for source, target in zip(sources, targets, strict=True):
            try:
                if target.resolve() in taken | (inputs - {source.resolve()}):
                    raise ValueError(f"its result, {target}, would replace another input or result")
                taken.add(target.resolve())
                own_folder = target.name if len(sources) > 1 else ""
                self._denoise(source, target, self.report and self.report / own_folder)
            except Exception as error:
                self.terminal.fail(error, source)
                failures += 1
        if len(sources) > 1:
            self.terminal.say(f"Denoised {len(sources) - failures} of {len(sources)} videos")
        return failures

    def _denoise(self, source: Path, target: Path, report: Path | None) -> None:
        started = time.monotonic()
        self._check_outputs(source, target, report)
        noisy = open_video(source, axes=self.keywords.get("axes"), series=self.series)
        clean = open_video(self.reference, axes=noisy.axes).data if self.reference else None
        if clean is not None and clean.shape != noisy.data.shape:
            raise ValueError(f"its shape is {noisy.data.shape}, but --reference has {clean.shape}")
        shape = " × ".join(map(str, noisy.data.shape))
        self.terminal.say(f"{source}: {shape} ({noisy.axes}), {noisy.data.dtype}")

        from napari_tdv.pipeline.denoising import plan  # slow to load: after the quick refusals

        with self.terminal.progress("Measuring") as progress:
            keywords: dict[str, Any] = {"axes": noisy.axes, "rgb": noisy.rgb} | self.keywords
            planned = plan(noisy.data, **keywords, progress=progress)
        for line in planned.settings.summary().splitlines():
            self.terminal.say(f"  {line}")
        with self.terminal.progress("Denoising") as progress:
            options: dict[str, Any] = {"overwrite": self.overwrite, "limits": self.limits}
            save_video(target, planned.lazy(), like=noisy, progress=progress, **options)
        if self.settings_file:
            self.settings_file.parent.mkdir(parents=True, exist_ok=True)
            save_settings(self.settings_file, planned.keywords())
        self.terminal.say(f"Saved {target} in {time.monotonic() - started:.1f} s")
        if report:
            self._write_report(report, noisy, planned, target, clean)

    def _check_outputs(self, source: Path, target: Path, report: Path | None) -> None:
        check_target(target.absolute(), self.overwrite, source)
        if report and report.is_file():
            raise ValueError(f"--report needs a folder, but {report} is a file")
        if report and target.resolve() == source.resolve():
            raise ValueError("--report compares the result with the input, so it must be kept")
        if file := self.settings_file:
            if file.resolve() in (source.resolve(), target.resolve()):
                raise ValueError("--save-settings needs a file of its own")
            if file.exists() and not self.overwrite:
                raise ValueError(f"{file} exists already; use --overwrite to replace it")

    def _write_report(
        self, folder: Path, noisy: Recording, planned: Any, target: Path, clean: Any
    ) -> None:
        from napari_tdv.analysis.report import write_report

        # A movie may have rescaled the values, so it is not what the report should judge.
        is_movie = suffix_of(target) in MOVIE_SUFFIXES
        denoised = planned.lazy() if is_movie else open_video(target, axes=noisy.axes).data
        layout = {"axes": planned.layout.axes, "rgb": planned.layout.rgb}
        with self.terminal.progress("Checking") as progress:
            write_report(folder, noisy.data, denoised, reference=clean, progress=progress, **layout)
        self.terminal.say(f"Saved the report in {folder}")


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Make the dask scheduler at an address the active one, if an address is given."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs dask.distributed: install the [cluster] extra"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise ValueError(f"no dask scheduler answers at {address} ({error})") from error
    with client:
        if not client.nthreads():
            logging.getLogger("napari_tdv").warning("The cluster has no workers yet: waiting")
        yield
