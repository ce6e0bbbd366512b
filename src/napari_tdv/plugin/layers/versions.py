"""All that differs between napari 0.6.6 and the newest."""

from typing import Any

from napari.viewer import ViewerModel


def camera_of(viewer: ViewerModel) -> Any:
    """Return the camera, which 0.9 moved into the scene."""
    return getattr(viewer, "scene", viewer).camera


def grid_of(viewer: ViewerModel) -> Any:
    """Return the grid of views, which 0.9 moved into the canvas."""
    return getattr(viewer, "canvas", viewer).grid


def caption_of(viewer: ViewerModel) -> Any:
    """Return the text overlay, which 0.9 moved into the canvas."""
    return viewer.canvas.overlays.text if hasattr(viewer, "canvas") else viewer.text_overlay


def canvas_size(viewer: ViewerModel) -> tuple[int, int]:
    """Return the canvas's height and width, which before 0.9 only the window knows."""
    if hasattr(viewer, "canvas"):
        return viewer.canvas.size
    from napari.qt import QtViewer
    from qtpy.QtWidgets import QApplication

    for window in QApplication.topLevelWidgets():
        for shown in window.findChildren(QtViewer):
            if shown.viewer is viewer:
                return shown.canvas.size
    raise ValueError("The viewer has no window, so nothing is in view.")


def view_events(viewer: ViewerModel) -> list[Any]:
    """Return the events of a change to what is in view. Before 0.9, a resize is only a zoom."""
    camera, dims = camera_of(viewer).events, viewer.dims.events
    resized = [viewer.canvas.events.size] if hasattr(viewer, "canvas") else []
    return [camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay, *resized]


def world_units(viewer: ViewerModel) -> tuple[Any, ...] | None:
    """Return the units of the sliders and the camera, or None if napari converts none."""
    return getattr(viewer.layers.extent, "units", None)
