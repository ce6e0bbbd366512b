"""Connecting to a dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_CONNECT_SECONDS = 10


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
