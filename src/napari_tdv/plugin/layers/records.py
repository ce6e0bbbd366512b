"""What a result remembers of its run, in `layer.metadata["napari_tdv"]`. No Qt."""

from collections.abc import Sequence
from typing import Any

from napari_tdv.io.recipe import plain_keywords
from napari_tdv.keywords import KEYWORDS

Record = dict[str, Any]
"""The "settings" that repeat a result, where its video came from, and any "region" of that.

Where several layers were denoised as one video, each one's settings are for that layer alone,
and "run" holds the record of them all.
"""


def channel_record(run: Record, index: int, names: Sequence[str]) -> Record:
    """Return the record of one of a run's channels, whose layers have these names."""
    from napari_tdv.core.noise.model import NoiseModel

    settings = {
        name: value[index] if KEYWORDS[name].per_channel and isinstance(value, list) else value
        for name, value in run["settings"].items()
    }
    settings["noise"] = NoiseModel(**settings["noise"]).channel(index)
    settings |= {"axes": settings["axes"].replace("c", ""), "rgb": False}
    own = {"settings": plain_keywords(settings), "source_layer": names[index]}
    return run | own | {"source_file": None, "run": run | {"source_layer": list(names)}}


def joined_settings(channels: Sequence[dict[str, Any] | None]) -> dict[str, Any] | None:
    """Return the settings of a video, given those of each channel; or None if none can say it."""
    from napari_tdv.core.noise.model import NoiseModel

    known = [settings for settings in channels if settings]
    if len(known) < len(channels) or any(own.keys() != known[0].keys() for own in known):
        return None
    joined = dict(known[0])
    for name in joined:
        values = [settings[name] for settings in known]
        if all(value == values[0] for value in values):
            continue
        if not KEYWORDS[name].per_channel or "c" in joined.get("axes", "c"):
            return None
        joined[name] = values
        if all(isinstance(value, dict) for value in values):
            joined[name] = NoiseModel.of_channels([NoiseModel(**value) for value in values])
    return plain_keywords(joined)


def run_of(record: Record) -> Record:
    """Return the record of the whole run that a result came from."""
    return record.get("run", record)
