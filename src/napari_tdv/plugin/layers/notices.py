"""napari's notifications, from any thread. Users' text stays plain text in them. No Qt."""

import html
import logging
import re
from collections.abc import Callable

from napari.utils import notifications


def notify(message: str, show: Callable[[str], None] = notifications.show_info) -> None:
    """Show a message as a napari notification."""
    # napari's label takes "<b>" for HTML, unless an invisible word joiner breaks the tag.
    show(re.sub(r"<(?=.*>)|&(?=lt;)", "\\g<0>\N{WORD JOINER}", message, flags=re.S))


def as_tooltip(text: str) -> str:
    """Return text for a tooltip, which Qt would otherwise read as HTML if it looked like it."""
    return f"<p style='white-space: pre-wrap'>{html.escape(text)}</p>"


def notify_error(error: Exception | str) -> None:
    """Show an error: bad input as one line, and anything unforeseen with its traceback."""
    if isinstance(error, str | ValueError | TypeError | OSError | MemoryError):
        notify(str(error) or type(error).__name__, notifications.show_error)
    else:
        notifications.notification_manager.dispatch(notifications.ErrorNotification(error))


def notify_of_logged_warnings() -> None:
    """From now on, show what the package logs: that kernels are compiling, or a guess at axes."""
    logging.getLogger("napari_tdv").addHandler(_HANDLER)


class _Notifier(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notify(record.getMessage())


_HANDLER = _Notifier(logging.WARNING)
