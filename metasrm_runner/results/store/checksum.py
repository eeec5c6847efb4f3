"""A checksum over a whole parquet file, which shows any damage to it.

Parquet's own checksums cover the data in its pages, but neither the pages' headers nor the footer,
which holds our settings. Ours lies between the last page and the footer, where other readers pass
over it:

    pages | "metasrm-crc32:" | CRC-32 of the pages and the footer | footer

A file has no checksum if it is of format version 1, or if another program has rewritten it.
"""

import os
import zlib
from typing import BinaryIO

_TAG = b"metasrm-crc32:"
_CRC_BYTES = 4
# A parquet file ends with the length of its footer, and the four letters "PAR1".
_LENGTH_BYTES, _MAGIC_BYTES = 4, 4
_CHUNK_BYTES = 2**22


def add_checksum(file: BinaryIO) -> None:
    """Insert the checksum into a finished parquet file, which is open for reading and writing."""
    footer_start, footer = _read_footer(file)
    checksum = _checksum(file, footer_start, footer)
    file.seek(footer_start)
    file.write(_TAG + checksum + footer)


def verify_checksum(file: BinaryIO) -> bool:
    """Return True if the file's checksum matches, and False if the file has none.

    Raises ValueError if the checksum does not match.
    """
    footer_start, footer = _read_footer(file)
    pages_end = max(0, footer_start - len(_TAG) - _CRC_BYTES)
    file.seek(pages_end)
    if file.read(len(_TAG)) != _TAG:
        return False
    stored = file.read(_CRC_BYTES)
    if stored != _checksum(file, pages_end, footer):
        raise ValueError("its checksum does not match")
    return True


def _read_footer(file: BinaryIO) -> tuple[int, bytes]:
    """Return where the footer starts, and the bytes from there to the end of the file.

    A damaged file may be too short for the length that it states, hence the limits at 0.
    """
    size = file.seek(0, os.SEEK_END)
    length_start = max(0, size - _LENGTH_BYTES - _MAGIC_BYTES)
    file.seek(length_start)
    length = int.from_bytes(file.read(_LENGTH_BYTES), "little")
    footer_start = max(0, length_start - length)
    file.seek(footer_start)
    return footer_start, file.read()


def _checksum(file: BinaryIO, pages_end: int, footer: bytes) -> bytes:
    """Return the CRC-32 of the file's first `pages_end` bytes, followed by its footer."""
    file.seek(0)
    crc = 0
    for start in range(0, pages_end, _CHUNK_BYTES):
        chunk = file.read(min(_CHUNK_BYTES, pages_end - start))
        crc = zlib.crc32(chunk, crc)
    return zlib.crc32(footer, crc).to_bytes(_CRC_BYTES, "little")
