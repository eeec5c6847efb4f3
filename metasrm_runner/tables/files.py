"""Reading bytes and text from files as people save them: packed, and in any usual encoding."""

import codecs
import gzip
import io
import zipfile
import zlib
from pathlib import Path

from metasrm_runner.core.errors import ConfigError

MEGABYTE = 10**6
_GZIP_SIGNATURE = b"\x1f\x8b"
_END_OF_FILE = "\x1a"  # which some old programs append
# UTF-32 comes first, because one of its marks starts like that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path, limit: int, way_out: str = "") -> bytes:
    """Return a file's content, unpacked if it is gzipped.

    More than `limit` bytes are refused, with `way_out` as the advice at the end of the message.
    """
    try:
        size = path.stat().st_size
        if size > limit:
            raise _too_large(path, f"{size / MEGABYTE:,.0f} MB", limit, way_out)
        with path.open("rb") as file:
            is_gzipped = file.peek(2).startswith(_GZIP_SIGNATURE)
            stream = gzip.GzipFile(fileobj=file) if is_gzipped else file
            content = _read_up_to(stream, limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ConfigError(f"{path} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > limit:
        raise _too_large(path, "more than that once unpacked", limit, way_out)
    return content


def _read_up_to(stream: io.BufferedIOBase, limit: int) -> bytes:
    """Read a stream in pieces, since asking for `limit` at once would reserve that much memory."""
    content = io.BytesIO()
    while content.tell() < limit:
        piece = stream.read(8 * MEGABYTE)
        if not piece:
            break
        content.write(piece)
    return content.getvalue()


def check_archive(content: bytes, path: Path, limit: int, way_out: str) -> None:
    """Refuse a zip archive that unpacks to more than `limit` bytes. xlsx and npz files are zips."""
    members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    size = sum(member.file_size for member in members)
    if size > limit:
        raise _too_large(path, f"{size // MEGABYTE} MB unpacked", limit, way_out)


def _too_large(path: Path, size: str, limit: int, way_out: str) -> ConfigError:
    return ConfigError(f"the limit is {limit // MEGABYTE} MB, and {path} is {size}. {way_out}")


def detect_encoding(content: bytes) -> str:
    """Return the encoding of some text: UTF-8, UTF-16, UTF-32 or cp1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding

    # In UTF-16, every other byte of a Latin text is zero.
    head = content[:2000]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"

    if content.isascii():
        return "utf-8"
    # A text that is mostly valid UTF-8 is taken as such, so that `decode` reports its stray bytes.
    text = content.decode("utf-8", errors="replace")
    invalid = text.count("\ufffd")
    non_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    valid = non_ascii - invalid
    return "cp1252" if invalid > valid else "utf-8"


def decode(content: bytes, encoding: str, path: Path, way_out: str) -> str:
    """Return the text, without a byte-order mark, and with every line ending as a newline."""
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ConfigError(f"{encoding} is not a text encoding. {way_out}") from None
    except UnicodeError as error:
        position = error.start if isinstance(error, UnicodeDecodeError) else 0
        line = content[:position].count(b"\n") + 1
        raise ConfigError(f"{path}, line {line}: not {encoding} text. {way_out}") from None
    if "\0" in text:
        raise ConfigError(f"{path} is not a text file. {way_out}")
    text = text.lstrip("\ufeff").removesuffix(_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")
