"""The arguments of `napari-tdv denoise`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_tdv.cli.terminal import Terminal
from napari_tdv.io.recipe import KEYWORDS, load_settings, parse_flag_value
from napari_tdv.pipeline.options import METHODS


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


def _numbers(text: str) -> Any:
    def parse(value: str) -> Any:
        try:
            return parse_flag_value(value)
        except ValueError:
            raise typer.BadParameter(f"{value!r} is not a number, or numbers and commas") from None

    return typer.Option(metavar="X[,X...]", help=text, parser=parse, show_default=False)


def denoise(
    context: typer.Context,
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="IN... OUT",
            help="The noisy videos, then the file to write or a folder for the results.",
        ),
    ],
    method: Annotated[str | None, _option("|".join(METHODS), "The default is fast.")] = None,
    strength: Annotated[
        float | None, _option("X", "More or less smoothing than the automatic choice, which is 1.")
    ] = None,
    noise: Annotated[
        Any, _numbers("The noise's standard deviation. Measured if not given.")
    ] = None,
    axes: Annotated[
        str | None, _option("LETTERS", "A letter an axis, such as tcyx, if the file is wrong.")
    ] = None,
    rgb: Annotated[bool | None, typer.Option(help="Whether the channels are colour.")] = None,
    sigma: Annotated[Any, _numbers("The scale of the gradient, in pixels.")] = None,
    rho: Annotated[Any, _numbers("The scale over which directions are averaged.")] = None,
    eta: Annotated[Any, _numbers("How closely the result keeps to the input.")] = None,
    time_ratio: Annotated[Any, _numbers("How much longer sigma is in time than in space.")] = None,
    data_range: Annotated[Any, _numbers("The range of the values; 255 in the paper.")] = None,
    max_iter: Annotated[Any, _numbers("The most iterations.")] = None,
    tol: Annotated[float | None, _option("X", "The change at which iterations stop.")] = None,
    chunk_frames: Annotated[int | None, _option("N", "Frames in a chunk, before overlap.")] = None,
    memory: Annotated[str | None, _option("SIZE", "The memory budget, such as 2GiB.")] = None,
    dtype: Annotated[
        str | None, _option("TYPE", "The result's type: float32, or uint16 and so on.")
    ] = None,
    settings: Annotated[
        Path | None, _option("FILE", "Take settings from a file. Flags outrank it.")
    ] = None,
    save_settings: Annotated[Path | None, _option("FILE", "Save the settings used.")] = None,
    series: Annotated[
        int | None, _option("N", "Which video to read, from 0, of a file that holds several.")
    ] = None,
    suffix: Annotated[
        str | None,
        _option("SUFFIX", "The format of results in a folder, such as ome.zarr.", "--format"),
    ] = None,
    limits: Annotated[Any, _numbers("For a movie: the values that become black and white.")] = None,
    report: Annotated[
        Path | None, _option("FOLDER", "Save figures and tables that check the result.")
    ] = None,
    reference: Annotated[
        Path | None, _option("FILE", "A clean video, for PSNR and SSIM in the report.")
    ] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Compute on this dask cluster.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace results that exist.")
    ] = False,
    quiet: Annotated[
        bool, typer.Option("--quiet", "-q", help="Show only warnings and errors.")
    ] = False,
) -> None:
    """Denoise videos from file to file, in bounded memory.

    IN is a TIFF, Zarr, .npy, movie or folder of numbered images. OUT's suffix picks the format:
    .tif, .ome.tif, .ome.zarr, .zarr, .npy, .mp4, .mov, .mkv, .webm, .avi, .mpg, .gif or .y4m.
    A stopped run to Zarr goes on when the same command is run again.
    """
    sources = [Path(path).expanduser() for path in paths[:-1]]
    if not sources:
        context.fail("Give both the noisy video, IN, and the file to write, OUT.")
    if method is not None and method not in METHODS:
        context.fail(f"--method must be one of {', '.join(METHODS)}, not {method!r}.")
    if reference and not report:
        context.fail("--reference needs --report.")
    if len(sources) > 1 and (save_settings or reference):
        context.fail("--save-settings and --reference take one input at a time.")
    if limits is not None and not (isinstance(limits, list) and len(limits) == 2):
        context.fail("--limits needs two numbers, such as 0,4095.")
    flags = {name: context.params[name] for name in KEYWORDS if context.params[name] is not None}

    with Terminal(quiet) as terminal:
        from napari_tdv.cli.batch import Batch, cluster
        from napari_tdv.cli.targets import name_targets

        try:
            keywords = (load_settings(settings) if settings else {}) | flags
            targets = name_targets(sources, paths[-1], suffix)
            batch = Batch(
                terminal, keywords, overwrite, series, limits, save_settings, report, reference
            )
            with cluster(scheduler):
                failures = batch.run(sources, targets)
        except (ValueError, OSError) as error:
            terminal.fail(error)
            failures = 1
    raise typer.Exit(1 if failures else 0)
