"""The arguments of `denoise`, checked before any work."""

import functools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..core.noise_model import NoiseModel
from .axes import Layout

METHODS = ("fast", "best", "paper", "rof")

MAX_SCALE = 32.0
"""The largest `sigma` or `rho`, in pixels. The paper's largest is 3.5."""

MAX_TIME_RATIO = 10.0
MAX_ITERATIONS = 100_000

PerChannel = tuple[float, ...] | None


@dataclass(frozen=True)
class Options:
    """What the user asked for. None means that it is to be decided from the video."""

    method: str
    noise: NoiseModel | None
    strength: float
    sigma: PerChannel
    rho: PerChannel
    eta: PerChannel
    time_ratio: PerChannel
    data_range: PerChannel
    max_iter: tuple[int, ...] | None
    tol: float | None


def check_options(
    layout: Layout,
    method: Any,
    *,
    noise: Any = None,
    strength: Any = 1.0,
    sigma: Any = None,
    rho: Any = None,
    eta: Any = None,
    time_ratio: Any = None,
    data_range: Any = None,
    max_iter: Any = None,
    tol: Any = None,
) -> Options:
    """Return the arguments with an entry a channel, or raise an error that names a bad one."""
    if not isinstance(method, str):
        raise TypeError(f"method must be one of {METHODS}, not {method!r}")
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}, not {method!r}")
    channels = layout.size("c")
    sigmas, rhos = check_scales(sigma, rho, channels)
    return Options(
        method,
        _check_noise(noise, channels),
        check_number("strength", strength, zero=True, most=1e6),
        sigmas,
        rhos,
        _per_channel("eta", eta, channels),
        _per_channel("time_ratio", time_ratio, channels, MAX_TIME_RATIO),
        _per_channel("data_range", data_range, channels),
        _per_channel("max_iter", max_iter, channels, MAX_ITERATIONS, check_count),
        None if tol is None else check_number("tol", tol, zero=True),
    )


def check_scales(sigma: Any, rho: Any, channels: int) -> tuple[PerChannel, PerChannel]:
    """Check the paper's two smoothing scales, and that ρ ≥ σ."""
    sigmas = _per_channel("sigma", sigma, channels, MAX_SCALE)
    rhos = _per_channel("rho", rho, channels, MAX_SCALE)
    if sigmas and rhos and any(r < s for s, r in zip(sigmas, rhos, strict=True)):
        raise ValueError(f"rho must be at least sigma, but rho is {rho} and sigma is {sigma}")
    return sigmas, rhos


def check_number(name: str, value: Any, *, zero: bool = False, most: float = math.inf) -> float:
    """Return a finite, positive number as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero):
        raise ValueError(
            f"{name} must be finite and {'0 or more' if zero else 'above 0'}, not {value}"
        )
    if number > most:
        raise ValueError(f"{name} must be at most {most:g}, not {value}")
    return number


def check_count(name: str, value: Any, most: float = math.inf) -> int | None:
    """Return a positive whole number, or None."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    return int(check_number(name, value, most=most))


def check_dtype(dtype: Any) -> np.dtype:
    """Return the result's type."""
    try:
        checked = np.dtype(np.float32 if dtype is None else dtype)
    except (TypeError, ValueError):
        raise TypeError(f"dtype must be a NumPy type such as 'uint16', not {dtype!r}") from None
    if checked.kind not in "uif":
        raise TypeError(f"dtype must be an integer or floating type, not {checked}")
    return checked


def check_callback(name: str, callback: Any) -> None:
    """Raise TypeError unless this is None or can be called."""
    if callback is not None and not callable(callback):
        raise TypeError(f"{name} must be a function, not {callback!r}")


def check_memory(memory: Any) -> int | None:
    """Return a budget in bytes, from a number or from text such as '2GiB' or '500 MB'."""
    if isinstance(memory, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", memory.lower())
        if match is None:
            raise ValueError(f"memory must be a size such as '2GiB', not {memory!r}")
        memory = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    return None if memory is None else math.ceil(check_number("memory", memory))


def _per_channel(
    name: str,
    value: Any,
    channels: int,
    most: float = math.inf,
    check: Callable[..., Any] = check_number,
) -> Any:
    if value is None:
        return None
    several = isinstance(value, list | tuple) or np.ndim(value) > 0
    if several and len(value) != channels:
        raise ValueError(f"{name} has {len(value)} entries, but the video has {channels} channels")
    entries = value if several else [value] * channels
    return tuple(check(name, entry, most=most) for entry in entries)


def _check_noise(noise: Any, channels: int) -> NoiseModel | None:
    if noise is None:
        return None
    if isinstance(noise, Mapping):
        try:
            noise = NoiseModel(**noise)
        except TypeError as error:
            raise TypeError(f"noise must hold the fields of a NoiseModel: {error}") from None
    if not isinstance(noise, NoiseModel):
        check = functools.partial(check_number, zero=True)
        return NoiseModel(_per_channel("noise", noise, channels, check=check))
    if noise.channels not in (1, channels):
        raise ValueError(
            f"noise has {noise.channels} entries, but the video has {channels} channels"
        )
    return NoiseModel.of_channels([noise.channel(index) for index in range(channels)])
