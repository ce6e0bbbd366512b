"""Working memory."""

import numpy as np

from napari_tdv.core.kernels.workspace import aligned_empty, reusing_memory


def test_memory_is_reused_only_when_no_view_holds_it():
    with reusing_memory():
        view = aligned_empty(600, 600)[3:]
        place = view.ctypes.data
        assert not np.shares_memory(view, aligned_empty(600, 600))
        kept = aligned_empty(600, 600)
        del view
        assert aligned_empty(600, 600)[3:].ctypes.data == place
        assert kept.ctypes.data % 64 == 0
