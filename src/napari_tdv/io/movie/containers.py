"""Noticing that a movie is truncated. FFmpeg plays what is there, and says nothing."""

import re
from pathlib import Path
from typing import BinaryIO

_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free")
_NEEDED_BOXES = (b"moov", b"mdat", b"moof")
_MPEG_PACK = b"\0\0\1\xba"


def is_cut_short(path: Path) -> bool:
    """Say whether an MP4, MOV, Matroska, AVI, MPEG or GIF file is shorter than it claims."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(8)
        if head[4:] in _FIRST_BOXES:
            return _end_of_boxes(file, size) > size
        if head.startswith(b"\x1a\x45\xdf\xa3"):
            return _end_of_matroska(file) > size
        if head.startswith(b"RIFF"):
            return _end_of_riff(file) > size
        if head.startswith(_MPEG_PACK):
            return _end_of_last_pack(file, size) > size
        if head.startswith(b"GIF8"):
            return not _gif_is_whole(file)
    return False


def _end_of_boxes(file: BinaryIO, size: int) -> int:
    end = 0
    while end + 8 <= size:
        file.seek(end)
        length, kind = int.from_bytes(file.read(4)), file.read(4)
        if length == 1:
            length = int.from_bytes(file.read(8))
        if length < 8 or (end + length > size and kind not in _NEEDED_BOXES):
            break  # a box that runs to the end, or a camera's own trailer
        end += length
    return end


def _end_of_matroska(file: BinaryIO) -> int:
    end = 0
    for _ in ("header", "segment"):
        file.seek(end + 4)
        first = file.read(1)
        width = 9 - int.from_bytes(first).bit_length()
        unknown = (1 << 7 * width) - 1  # as a live recording leaves it
        length = int.from_bytes(first + file.read(width - 1)) & unknown
        end += 4 + width + (0 if length == unknown else length)
    return end


def _end_of_riff(file: BinaryIO) -> int:
    end = file.seek(0)
    while (
        file.read(4) == b"RIFF" and (length := int.from_bytes(file.read(4), "little")) < 2**32 - 1
    ):
        end = file.seek(end + 8 + length + length % 2)
    return end - 1  # some writers leave out the byte that pads to an even length


def _end_of_last_pack(file: BinaryIO, size: int) -> int:
    start = file.seek(max(0, size - 2**17))
    tail = file.read()
    end = tail.rfind(_MPEG_PACK) + len(_MPEG_PACK)
    while packet := re.compile(rb"\x00\x00\x01[\xbb-\xff](..)", re.DOTALL).search(tail, end):
        end = packet.end() + int.from_bytes(packet[1])
    return start + end


def _gif_is_whole(file: BinaryIO) -> bool:
    def skip_palette(flags: int) -> None:
        file.seek(6 << (flags & 7) if flags & 128 else 0, 1)

    file.seek(10)
    skip_palette(int.from_bytes(file.read(3)[:1]))
    while (kind := file.read(1)) in (b"!", b","):
        if kind == b",":
            skip_palette(int.from_bytes(file.read(9)[8:]))
        file.read(1)
        while (length := file.read(1)) != b"\0":
            if not length:
                return False
            file.seek(length[0], 1)
    return True
