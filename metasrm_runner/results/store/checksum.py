"""A checksum of a whole parquet file, which shows any damage or edit.

Parquet's own checksums cover the data in its pages, but neither their headers nor the footer,
which holds our settings. Ours lies between the last page and the footer, where other readers
pass over it. A file without one, of format version 1 or rewritten by a user, opens unchecked.
"""

import os
import zlib
from typing import BinaryIO

_MARK = b"metasrm-crc32:"
_WORD = 4  # bytes: of the checksum, of the footer's length, and of the closing 'PAR1'
_CHUNK = 2**22


def add_checksum(file: BinaryIO) -> None:
    """Put our checksum into a parquet file that has just been written."""
    start, footer = _footer(file)
    checksum = _checksum(file, start, footer)
    file.seek(start)
    file.write(_MARK + checksum + footer)


def has_checksum(file: BinaryIO) -> bool:
    """Return whether the file has our checksum. Raises ValueError if that does not match."""
    start, footer = _footer(file)
    start = file.seek(max(0, start - len(_MARK) - _WORD))
    mark, checksum = file.read(len(_MARK)), file.read(_WORD)
    if mark == _MARK and checksum != _checksum(file, start, footer):
        raise ValueError("its checksum does not match")
    return mark == _MARK


def _footer(file: BinaryIO) -> tuple[int, bytes]:
    """Return where a parquet file's footer starts, and its bytes to the end of the file."""
    end = file.seek(max(0, file.seek(0, os.SEEK_END) - 2 * _WORD))
    start = file.seek(max(0, end - int.from_bytes(file.read(_WORD), "little")))
    return start, file.read()


def _checksum(file: BinaryIO, length: int, footer: bytes) -> bytes:
    """Return the CRC-32 of a file's first `length` bytes, followed by its footer."""
    file.seek(0)
    total = 0
    for start in range(0, length, _CHUNK):
        total = zlib.crc32(file.read(min(_CHUNK, length - start)), total)
    return zlib.crc32(footer, total).to_bytes(_WORD, "little")
