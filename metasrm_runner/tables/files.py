"""Bytes and text from files as people save them."""

import codecs
import gzip
import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

from metasrm_runner.core.errors import ConfigError

MEGABYTE = 10**6
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path, limit: int, way_out: str = "") -> bytes:
    """Return a file's content, unpacked if it is gzipped. Refuse one longer than `limit`."""
    try:
        if (size := path.stat().st_size) > limit:
            raise _too_large(path, f"{size / MEGABYTE:,.0f} MB", limit, way_out)
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            content = _read_up_to(gzip.GzipFile(fileobj=file) if packed else file, limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ConfigError(f"{path} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > limit:
        raise _too_large(path, "more than that once unpacked", limit, way_out)
    return content


def _read_up_to(file: Any, limit: int) -> bytes:
    """Read a file in pieces, since asking for `limit` at once would reserve that much memory."""
    content = io.BytesIO()
    while content.tell() < limit and (piece := file.read(8 * MEGABYTE)):
        content.write(piece)
    return content.getvalue()


def check_archive(content: bytes, path: Path, limit: int, way_out: str) -> None:
    """Refuse a zip archive, as xlsx and npz files are, that unpacks to more than `limit`."""
    size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
    if size > limit:
        raise _too_large(path, f"{size // MEGABYTE} MB unpacked", limit, way_out)


def _too_large(path: Path, size: str, limit: int, way_out: str) -> ConfigError:
    return ConfigError(f"the limit is {limit // MEGABYTE} MB, and {path} is {size}. {way_out}")


def detect_encoding(content: bytes) -> str:
    """Return the encoding of some text.

    A byte-order mark decides, or else the zero bytes of UTF-16. Any other text is UTF-8 if it fits
    that, and otherwise cp1252.
    """
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    if content.isascii():
        return "utf-8"
    text = content.decode("utf-8", errors="replace")
    invalid = text.count("\ufffd")
    accents = len(text) - len(text.encode("ascii", errors="ignore")) - invalid
    return "cp1252" if invalid > accents else "utf-8"  # a stray byte in UTF-8 is an error


def decode(content: bytes, encoding: str, path: Path, way_out: str) -> str:
    """Return the text, without a byte-order mark, and with any line ending as a newline."""
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ConfigError(f"{encoding} is not a text encoding. {way_out}") from None
    except UnicodeError as error:
        line = content[: getattr(error, "start", 0)].count(b"\n") + 1
        raise ConfigError(f"{path}, line {line}: not {encoding} text. {way_out}") from None
    if "\0" in text:
        raise ConfigError(f"{path} is not a text file. {way_out}")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
