"""The flags that the commands share."""

from typing import Annotated, Any

import typer


def option(metavar: str, text: str, *flags: str) -> Any:
    """Return a flag that takes a value."""
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


Planes = Annotated[int | None, option("N", "How many planes a flat stack cycles through.")]
Channels = Annotated[
    int | None, option("N", "How many channels it cycles through. They change fastest.")
]
Scheduler = Annotated[str | None, option("ADDRESS", "Compute on this dask cluster.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results that exist.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show only warnings and errors.")]
