import os
import subprocess
import sys

import pytest

KERNEL = """
from napari_tdv.core.kernels.jit import kernel

@kernel
def double(value):
    return 2 * value

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there can the user's cache be moved")
@pytest.mark.parametrize("user_cache_is_writable", [True, False])
def test_kernels_survive_a_read_only_install(tmp_path, user_cache_is_writable):
    script, user_cache = tmp_path / "kernels.py", tmp_path / "cache"
    script.write_text(KERNEL)
    # A file in a folder's place stops root too, which permissions do not.
    (tmp_path / "__pycache__").touch()
    if not user_cache_is_writable:
        user_cache.touch()
    environment = os.environ | {"XDG_CACHE_HOME": str(user_cache), "NUMBA_CACHE_DIR": ""}

    def result_and_cache_hits():
        return subprocess.check_output([sys.executable, script], env=environment).split()

    assert result_and_cache_hits() == [b"42", b"0"]
    assert result_and_cache_hits() == [b"42", b"1" if user_cache_is_writable else b"0"]
