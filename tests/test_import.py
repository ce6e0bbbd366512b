import subprocess
import sys

import jedi
import pytest

import napari_tdv as tdv


@pytest.mark.parametrize("name", tdv.__all__)
def test_an_editor_finds_what_python_imports(name, tmp_path, monkeypatch):
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path))
    source = f"import napari_tdv as tdv\ntdv.{name}"
    (found,) = jedi.Script(source, environment=jedi.InterpreterEnvironment()).infer()
    assert found.full_name == f"{getattr(tdv, name).__module__}.{name}"


def test_the_import_is_light():
    script = "import sys, napari_tdv; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"dask", "napari", "numba", "numpy"} & set(loaded)
