"""Install napari-tdv into .venv, next to this file, and run it. Needs only Python.

python run.py demo        denoise a sample, and show it in napari
python run.py test        run the tests; further arguments go to pytest
python run.py lint        run ruff, mypy and import-linter
python run.py versions    test the oldest and newest supported libraries; --help says more
"""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
TOOLS = VENV / ("Scripts" if os.name == "nt" else "bin")
EXTRAS = {"demo": "gui", "test": "test", "lint": "test,lint", "versions": "test"}

# What Qt and OpenGL load on Linux, and the Debian or Ubuntu package that holds each.
QT_LIBRARIES = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libGLX_mesa.so.0": "libglx-mesa0 libgl1-mesa-dri",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
}


def main():
    """Install what the task on the command line needs, and run it."""
    if len(sys.argv) < 2 or sys.argv[1] not in EXTRAS:
        sys.exit(__doc__)
    task, arguments = sys.argv[1], sys.argv[2:]
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"napari-tdv needs Python 3.11 or later, but this is {sys.version.split()[0]}.")
    if sys.platform == "linux":
        install_system_packages(missing_for_windows(task))
    install(EXTRAS[task])
    if task == "demo":
        run(TOOLS / "napari-tdv", "demo", *arguments)
    elif task == "test":
        # The tests start many processes, which must not each compile the libraries' bytecode.
        os.environ.update(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=str(VENV / "bytecode"))
        run(TOOLS / "pytest", "-n", "2", *arguments, cwd=ROOT)
    elif task == "versions":
        run(TOOLS / "python", ROOT / ".ci" / "versions.py", *arguments)
    else:
        run(TOOLS / "ruff", "check", ".", cwd=ROOT)
        run(TOOLS / "ruff", "format", "--check", ".", cwd=ROOT)
        run(TOOLS / "mypy", "src", cwd=ROOT)
        run(TOOLS / "lint-imports", cwd=ROOT)


def missing_for_windows(task):
    """Return the system packages that Linux lacks to open the task's windows."""
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if task == "lint" or (task == "demo" and not display):
        return []
    missing = " ".join(name for library, name in QT_LIBRARIES.items() if not loads(library)).split()
    if not display and not shutil.which("Xvfb"):
        missing += ["xvfb", "xauth"]
    return missing


def loads(library):
    """Return whether a shared library is installed."""
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def install_system_packages(packages):
    """Install packages with apt, or else say which are needed."""
    if not packages:
        return
    sudo = [] if os.geteuid() == 0 else ["sudo"]
    if not all(map(shutil.which, [*sudo, "apt-get"])):
        print("If what follows fails, install your system's equivalents of:", *packages)
        return
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get"]
    succeeds(*apt, "update")  # one dead source must not stop us
    run(*apt, "install", "--yes", "--no-install-recommends", *packages)


def install(extras):
    """Make the environment if there is none, and install the project in it."""
    pip = [TOOLS / "python", "-m", "pip", "install", "--quiet"]
    if not shutil.which("pip", path=TOOLS):
        make = [sys.executable, "-m", "venv", VENV]
        if not succeeds(*make):
            if sys.platform == "linux":  # Debian ships Python without venv
                install_system_packages([f"python3.{sys.version_info.minor}-venv"])
            run(*make)
    project = ["--editable", f".[{extras}]"]
    # uv takes seconds where pip takes minutes, but only pip knows of a mirror in pip's settings.
    uv = [TOOLS / "uv", "pip", "install", "--system-certs", "--python", TOOLS / "python"]
    has_uv = shutil.which("uv", path=TOOLS) or succeeds(*pip, "uv")
    # The installed manifest is a copy, so the project itself is always installed afresh.
    if not (has_uv and succeeds(*uv, "--reinstall-package", "napari-tdv", *project, cwd=ROOT)):
        run(*pip, *project, cwd=ROOT)


def succeeds(*command, cwd=None):
    """Show a command, run it, and return whether it succeeded."""
    print("+", *command, flush=True)
    return subprocess.run(command, cwd=cwd).returncode == 0


def run(*command, cwd=None):
    """Run a command, and exit if it fails."""
    if not succeeds(*command, cwd=cwd):
        sys.exit(1)


if __name__ == "__main__":
    main()
