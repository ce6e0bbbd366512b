"""Video denoising by total directional variation (Parisotto and Schönlieb, 2019)."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `--help` and napari's discovery load neither numba nor dask.
_HOMES = {
    "NoiseModel": "core.noise.model",
    "denoise": "pipeline.denoising",
    "denoise_layer": "plugin.layers.video",
    "direction_layers": "plugin.layers.directions",
    "estimate_noise": "pipeline.planning.noise",
    "open_video": "io.opening",
    "optical_flow": "pipeline.directions",
    "plan": "pipeline.denoising",
    "save_video": "io.saving",
    "structure_tensor": "pipeline.directions",
    "tune": "pipeline.tuning",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
