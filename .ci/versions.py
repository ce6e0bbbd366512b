"""Check that the versions which pyproject.toml allows can be installed, and work.

Each environment is kept in .versions/, and brought up to date at each run.
"""

import argparse
import os
import re
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".versions"
UV = [sys.executable, "-m", "uv", "--system-certs", "--quiet"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = {name: PROJECT["optional-dependencies"][name] for name in ("gui", "formats", "cluster")}
REQUIREMENTS = [*PROJECT["dependencies"], *(line for lines in EXTRAS.values() for line in lines)]

OLDEST_PYTHON, NEWEST_PYTHON = "3.11", "3.13"
PLATFORMS = (
    "x86_64-pc-windows-msvc",
    "x86_64-apple-darwin",
    "aarch64-apple-darwin",
    "x86_64-manylinux_2_28",
)
OLDEST_MACOS = "13.0"

WINDOW_TESTS = ["tests/plugin", "tests/promises/test_interface.py"]
OTHER_TESTS = ["--ignore=tests/plugin"]


@dataclass(frozen=True)
class Environment:
    """A Python, the versions to hold libraries to, and pytest's arguments. The rest is newest."""

    python: str
    pins: list[str]
    tests: list[str]


def lowest(requirements: list[str]) -> list[str]:
    """Return a pin for each lower bound."""
    bounds = (re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", line) for line in requirements)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


ENVIRONMENTS = {
    "lowest": Environment(OLDEST_PYTHON, lowest(REQUIREMENTS), OTHER_TESTS),
    "napari-0.6": Environment(OLDEST_PYTHON, lowest(EXTRAS["gui"]), WINDOW_TESTS),
    "napari-0.8": Environment(OLDEST_PYTHON, ["napari==0.8.*"], WINDOW_TESTS),
    "newest": Environment(NEWEST_PYTHON, [], ["tests"]),
}


def succeeds(*command: object, given: str = "", **variables: str) -> bool:
    """Run a command with this standard input and these environment variables."""
    words, environment = list(map(str, command)), os.environ | variables
    return subprocess.run(words, cwd=ROOT, env=environment, input=given, text=True).returncode == 0


def has_wheels(platform: str, python: str) -> bool:
    """Return whether all that an installer would choose comes as a wheel.

    Asking for wheels alone is not enough: pip takes the newest version, wheel or not.
    """
    chosen = HOME / f"{platform}-{python}.txt"
    resolve = [*UV, "pip", "compile", "-", "--upgrade", "--output-file", chosen]
    resolve += ["--python", sys.executable, "--python-platform", platform]
    resolve += ["--python-version", python]
    macos = {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    return succeeds(*resolve, given="\n".join(REQUIREMENTS), **macos) and succeeds(
        *resolve, "--only-binary", ":all:", given=chosen.read_text("utf-8"), **macos
    )


def check_wheels() -> bool:
    """Ask the resolver about each platform, with the oldest Python and the newest."""
    targets = [(name, python) for name in PLATFORMS for python in (OLDEST_PYTHON, NEWEST_PYTHON)]
    lacking = [target for target in targets if not has_wheels(*target)]
    for platform, python in lacking:
        print(f"Wheels are missing for Python {python} on {platform}.")
    return not lacking


def check_environment(name: str, pytest_arguments: list[str]) -> bool:
    """Install an environment, and run its tests."""
    environment, folder = ENVIRONMENTS[name], HOME / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    make = [*UV, "venv", "--python", environment.python, folder]
    install = [*UV, "pip", "install", "--python", python, "--upgrade", "--exact"]
    install += ["--constraints", "-", "--reinstall-package", "napari-tdv", "--editable", ".[test]"]
    # Two versions of numba would overwrite each other's kernels. The other environments share.
    pins_numba = any(pin.startswith("numba") for pin in environment.pins)
    kernels = {"NUMBA_CACHE_DIR": str(folder / "kernels")} if pins_numba else {}
    return (
        (python.exists() or succeeds(*make))
        and succeeds(*install, given="\n".join(environment.pins))
        and succeeds(python, "-m", "pytest", "-q", *environment.tests, *pytest_arguments, **kernels)
    )


def main() -> None:
    """Run the checks that the command line names, and exit with 1 if any fails."""
    checks = ["wheels", *ENVIRONMENTS]
    parser = argparse.ArgumentParser(
        "run.py versions", description=__doc__, epilog="Further arguments go to pytest."
    )
    parser.add_argument("--only", action="append", choices=checks, help="may be repeated")
    options, pytest_arguments = parser.parse_known_args()
    HOME.mkdir(exist_ok=True)
    passed = {}
    for name in options.only or checks:
        print(f"== {name}", flush=True)
        passed[name] = (
            check_wheels() if name == "wheels" else check_environment(name, pytest_arguments)
        )
    print(*(f"{name}: {'passed' if ok else 'FAILED'}" for name, ok in passed.items()), sep="\n")
    sys.exit(not all(passed.values()))


if __name__ == "__main__":
    main()
