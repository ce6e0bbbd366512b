"""What "Denoise video" says of a video and of its plan, in plain words. No Qt."""

from typing import TYPE_CHECKING, Any

import numpy as np

from napari_tdv.core.kernels.regions import Region, shape_of
from napari_tdv.pipeline.blocks.axes import Layout
from napari_tdv.plugin.layers.axes import doubt
from napari_tdv.plugin.layers.channels import Footage
from napari_tdv.plugin.layers.video import axis_letters

if TYPE_CHECKING:
    from napari_tdv.core.methods.parameters import Parameters
    from napari_tdv.pipeline.denoising import Plan

_NOUNS = {"t": "frame", "z": "z-plane", "c": "channel"}
_SHOWN_CHANNELS = 3
_GRADES = ((0.02, "light"), (0.06, "moderate"), (np.inf, "heavy"))
"""Words for the noise, by its share of the span of the video's values."""


def extent(layout: Layout, *, in_order: bool = False) -> str:
    """Return words such as "16 frames, 2 channels": time first, or `in_order` of the axes."""
    axes = [axis for axis in (layout.axes if in_order else "tzc") if axis in _NOUNS]
    words = [
        "in colour" if axis == "c" and layout.rgb else _counted(layout.size(axis), _NOUNS[axis])
        for axis in axes
        if axis in layout.axes
    ]
    is_picture = not {"t", "z"} & set(layout.axes)
    return ", ".join(["One picture"] * is_picture + words)


def describe_video(footage: Footage) -> str:
    """Return a sentence such as "16 frames, 2 channels, 0.2 µm, every 30 s."."""
    layer, layout = footage.layers[0], footage.layer_layout
    steps = {
        axis: abs(float(size)) * unit
        for axis, size, unit in zip(layout.axes, layer.scale, layer.units, strict=False)
    }
    words = [extent(footage.video.layout)]
    if steps["x"].is_compatible_with("m"):
        words.append(_amount(steps["x"]))
    if "t" in steps and steps["t"].is_compatible_with("s"):
        words.append(f"every {_amount(steps['t'])}")
    time = layout.axes.find("t")
    unsaid = time >= 0 and axis_letters(layer.axis_labels)[time] != "t" and not doubt(layer, layout)
    return ", ".join(words) + "." + f" Time is axis {time}." * unsaid


def describe_noise(footage: Footage, plan: "Plan") -> str:
    """Return a line on the noise of each channel."""
    layout, groups = plan.layout, plan.settings.groups
    if layout.rgb or layout.size("c") == 1:
        return _sentence(_noise(groups[0][1]))
    names = footage.channel_names
    lines = [f"{names[part.start]}: {_noise(chosen)}." for part, chosen in groups[:_SHOWN_CHANNELS]]
    if len(groups) > _SHOWN_CHANNELS:
        lines.append(f"And {_counted(len(groups) - _SHOWN_CHANNELS, 'more channel')}.")
    return "\n".join(lines)


def describe_part(layout: Layout, region: Region) -> list[str]:
    """Return the ways in which a region is less than a video, such as ["frames 3–7"]."""
    part, words = Layout(shape_of(region), layout.axes, layout.rgb), []
    if part.size("t") < layout.size("t"):
        frames = region[layout.axes.index("t")]
        last = f"s {frames.start}–" * (part.size("t") > 1) or " "
        words.append(f"frame{last}{frames.stop - 1}")
    if any(part.size(axis) < layout.size(axis) for axis in "yx"):
        words.append(f"{part.size('y')} × {part.size('x')} px")
    return words


def describe_choices(keywords: dict[str, Any]) -> list[str]:
    """Return what tells a run from an automatic one, such as ["best", "strength 1.5"]."""
    words = []
    for name, value in keywords.items():
        if name == "method":
            words += [value] * (value != "fast")
        elif isinstance(value, bool):
            words.append(name if value else f"no {name}")
        elif isinstance(value, int | float):
            words += [f"{name} {value:.3g}"] * ((name, value) != ("strength", 1))
        else:
            words.append(f"{name} {value if isinstance(value, str) else 'set'}")
    return words if len(words) <= 2 else [words[0], "own settings"]


def duration(seconds: float) -> str:
    """Return a rough length of time."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _noise(chosen: "Parameters") -> str:
    if chosen.noise_level == 0:
        return "no noise, so it is left as it is"
    level = float(np.mean(chosen.noise.std))
    grade = next(word for most, word in _GRADES if level / chosen.data_range < most)
    growing = ", more where bright" * bool(np.any(chosen.noise.gain))
    return f"{grade} noise, ±{float(f'{level:.2g}'):g}{growing}"


def _sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _amount(step: Any) -> str:
    return f"{float(f'{step.magnitude:.3g}'):g}\N{NO-BREAK SPACE}{step.units:~P}"
