"""Reading ARFF, the format of Weka and OpenML: a list of attributes, and then rows as in CSV."""

import re

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.tables.files import MEGABYTE
from metasrm_runner.tables.formats.delimited import DelimitedText
from metasrm_runner.tables.grid import Grid
from metasrm_runner.tables.limits import check_cells
from metasrm_runner.tables.names import as_name

# Text stands in single or in double quotes, inside which a backslash escapes the next character.
_QUOTED = rb"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_ATTRIBUTE = rb"(?im)^\s*@attribute\s+(%b|\S+)" % _QUOTED
_QUOTED_CELL = rb"(?m)(?P<before>^|,)[ \t]*(?P<cell>%b)[ \t]*(?=,|$)" % _QUOTED
_COMMENT = rb"(?m)^[ \t]*%.*$"
_SPARSE_ROW = rb"(?m)^[ \t]*\{"


def is_arff(content: bytes) -> bool:
    """Return whether a text starts with @relation, after any comments."""
    return re.match(rb"(?i)(\s*%.*\n)*\s*@relation\b", content[:MEGABYTE]) is not None


def arff_grid(content: bytes, name: str) -> Grid:
    """Return the cells of an ARFF file, with the names of its attributes as the header."""
    data_line = re.search(rb"(?im)^[ \t]*@data[ \t]*$", content)
    if data_line is None:
        raise ConfigError(f"{name} starts like an ARFF file, but has no @data line")
    attributes = re.findall(_ATTRIBUTE, content[: data_line.start()])
    header = [as_name(_unquoted(attribute).decode()) for attribute in attributes]
    body = re.sub(_COMMENT, b"", content[data_line.end() :])
    if not header or re.search(_SPARSE_ROW, body):
        raise ConfigError(f"{name} is a sparse ARFF file, or has no @attribute. Save it as CSV.")
    check_cells(body.count(b",") + body.count(b"\n"), name)

    # Empty lines stand in for the attributes, so that an error gives the right line number.
    lines_above = content.count(b"\n", 0, data_line.end())
    as_csv = b"\n" * lines_above + re.sub(_QUOTED_CELL, _quoted_as_in_csv, body)
    text = DelimitedText(as_csv, name, ",")
    return text.grid(header, header_line=lines_above + 1, skipped_lines=lines_above + 1)


def _quoted_as_in_csv(match: re.Match[bytes]) -> bytes:
    cell = _unquoted(match["cell"]).replace(b'"', b'""')
    return match["before"] + b'"' + cell + b'"'


def _unquoted(text: bytes) -> bytes:
    if not re.fullmatch(_QUOTED, text):
        return text
    return re.sub(rb"\\(.)", rb"\1", text[1:-1])
