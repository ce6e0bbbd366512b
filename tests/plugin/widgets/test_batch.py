"""The "Denoise files" widget, in a real viewer."""

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog

import napari_tdv as tdv
from napari_tdv.io.recipe import save_settings


def states(widget):
    rows = map(widget.table.topLevelItem, range(widget.table.topLevelItemCount()))
    return {row.text(0): row.text(1) for row in rows}


def test_a_folder_is_denoised_stopped_and_resumed(
    open_widget, press, wait_until, jobs_ended, noisy, tmp_path, monkeypatch
):
    folder, out = tmp_path / "day", tmp_path / "day" / "denoised"
    folder.mkdir()
    videos = {"ctrl.tif": noisy, "drug.tif": 2 * noisy[:8], "wash.tif": noisy[:6, :32]}
    for name, video in videos.items():
        tdv.save_video(folder / name, video)
    (broken := tmp_path / "broken.tif").write_bytes(b"II*\0 and no more")
    widget = open_widget("Denoise files")
    files = [str(folder / name) for name in videos]
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: (files, ""))
    widget.files_button.native.click()
    assert widget.out.path == out

    seen = []

    def cancel_at_the_second(item):
        seen.append(item.text(1))
        if (item.text(0), item.text(1)) == ("ctrl.tif", "saved"):
            widget.job_bar.cancel_button.native.click()

    widget.table.itemChanged.connect(cancel_at_the_second)
    press(widget, widget.run_button)
    jobs_ended()
    widget.table.itemChanged.disconnect()
    assert "denoising 100%" in seen
    assert list(states(widget).values()) == ["saved", "cancelled", "cancelled"]

    outcomes = widget(sources=[broken, *files], settings="first", keep_type=True)
    assert [outcome.state for outcome in outcomes][:2] == ["failed", "skipped"]
    assert states(widget)["wash.tif"] == "saved"
    assert "broken.tif" in widget.status.value
    first, last = (tdv.open_video(out / name) for name in ("ctrl.tif", "wash.tif"))
    np.testing.assert_array_equal(first.data, tdv.denoise(noisy))
    assert (last.settings["noise"], last.data.dtype) == (first.settings["noise"], np.uint16)

    save_settings(settings := tmp_path / "settings.json", {"method": "rof"})
    widget(sources=folder / "wash.tif", settings=settings, skip_done=False)
    assert tdv.open_video(out / "wash.tif").settings["method"] == "rof"
    assert widget.asdict()["settings"] == settings
    with pytest.raises(ValueError, match="would replace the videos"):
        widget(out=folder)
