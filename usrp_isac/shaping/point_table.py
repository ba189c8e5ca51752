"""Reading constellation points from a table, as people, spreadsheets and scripts write it."""

import csv
import re
import reprlib

import numpy as np

from usrp_isac.errors import ConfigError, require
from usrp_isac.ofdm.constellations import MAX_POINTS
from usrp_isac.support.arrays import ComplexArray

_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_UNSIGNED}\s*[-+]\s*|[-+]?)(?:{_UNSIGNED})?[ij]\)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_COLUMN_NAMES = (
    {"i", "re", "real", "realpart", "inphase", "x"},
    {"q", "im", "imag", "imaginary", "imaginarypart", "quadrature", "y"},
)
_NOT_CARTESIAN = re.compile(r"\b(?:ampl|magn|mag\b|abs\b|radi|angle|theta|deg|phase|prob|index)")
_MAX_LINE = 2000
_NO_POINTS = "holds no points; give I and Q of one point on each line"

_Row = tuple[int, list[str]]


def parse_points(text: str) -> ComplexArray:
    """Return the points in a table with one on each line: I and Q, or a complex number.

    A title and a header may stand above it, and `#` or `%` begins a remark. With more than two
    columns, the header must name I and Q. Nothing below the first point is passed over.
    """
    lines = _lines(text)
    require(bool(lines), _NO_POINTS)
    delimiter = _delimiter(lines[-1][1])
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    header, rows = _split_header(rows)
    columns = _columns(header, rows)

    table = [(number, _pick(number, cells, columns)) for number, cells in rows]
    _check_separators(table)
    values = [[_value(cell) for cell in cells] for _, cells in table]
    return np.array([row[0] + 1j * row[1] if len(row) == 2 else row[0] for row in values])


def _lines(text: str) -> list[tuple[int, str]]:
    """Return the numbered lines that hold anything, in lower case and without remarks."""
    lines: list[tuple[int, str]] = []
    for number, raw in enumerate(text.splitlines(), 1):
        require(len(raw) <= _MAX_LINE, f"line {number} is too long; give one point on each line")
        require(len(lines) < 2 * MAX_POINTS, f"has too many lines; give up to {MAX_POINTS} points")
        line = re.sub("[−–]", "-", raw.lower())
        line = re.sub("[\ufeff\u200b\x1a]", "", line)
        # numpy writes its header as a remark, and #N/A is a spreadsheet's missing value.
        if line.startswith(("#", "%")) and _named_columns(re.split(r"[\s,;]+", line[1:].strip())):
            line = line[1:].lstrip()
        line = re.sub(r"(?:^|\s)(?:#(?!n/a|div/0|value!|ref!|num!|name\?)|%).*", "", line)
        if line.strip(' \t,;|"'):
            lines.append((number, line))
    return lines


def _delimiter(line: str) -> str:
    """Return what parts the cells of a line of numbers; a space stands for any white space."""
    unquoted = re.sub(r'"[^"]*"', "0", line).strip()
    for mark in ";\t|":
        if mark in unquoted and not re.search(r",\s*\t", unquoted):
            return mark
    if _COMPLEX.fullmatch(unquoted) and not re.search(r",[-+]|\..*,|,.*\.", unquoted):
        return ";"
    words = unquoted.split()
    spaced = len(words) > 1 and not any(w.startswith(",") or w.endswith(",") for w in words)
    return " " if spaced else ","


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line.replace("\0", "?")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    return bool(_REAL.fullmatch(cell) or (_COMPLEX.fullmatch(cell) and re.search(r"\d", cell)))


def _split_header(rows: list[_Row]) -> tuple[_Row | None, list[_Row]]:
    """Return the line that names the columns, if any, and the lines from the first point on."""
    width = sum(map(bool, rows[-1][1]))
    header, named = None, False
    for index, (number, cells) in enumerate(rows):
        # Under the names I and Q may stand a line of units, but nothing else with a digit.
        if not _is_heading(cells, width) or (named and re.search(r"\d", "".join(cells))):
            return header, rows[index:]
        if not named or _named_columns(cells):
            header, named = (number, cells), bool(_named_columns(cells))
    raise ConfigError(_NO_POINTS)


def _is_heading(cells: list[str], width: int) -> bool:
    """Return whether a line is words. A point with a slip in it must not pass for a title."""
    filled = [cell for cell in cells if cell]
    if len(filled) == width and any(map(_is_number, filled)):
        return False
    line = " ".join(filled)
    if re.match(r"[-+]?\d*[.,]\d", line):
        return False
    words = set(re.findall(r"[^\W\d_]{2,}", line)) - {"nan", "inf"}
    return bool(words) or not re.search(r"\d|nan|inf", line) or bool(re.match(r"[a-z]\d", line))


def _named_columns(header: list[str]) -> list[int] | None:
    words = [re.sub(r"[(\[].*|[\W_]", "", cell) for cell in header]
    found = [[at for at, word in enumerate(words) if word in names] for names in _COLUMN_NAMES]
    return [found[0][0], found[1][0]] if all(len(places) == 1 for places in found) else None


def _columns(header: _Row | None, rows: list[_Row]) -> list[int]:
    """Return where I and Q are, or the one column of complex numbers."""
    first, cells = rows[0]
    filled = sorted({at for _, row in rows for at, cell in enumerate(row) if cell})
    if header and (named := _named_columns(header[1])):
        width = 1 + max(at for at, name in enumerate(header[1]) if name)
        for number, row in rows:
            require(
                len(row) >= width and not any(row[width:]),
                f"line {number} has {len(row)} values under {width} headings; give one "
                "each, and with decimal commas put semicolons between them",
            )
        return named
    if header and sum(map(bool, header[1])) == len(filled) > 1:
        names = ", ".join(filter(None, header[1]))
        require(
            not _NOT_CARTESIAN.search(re.sub(r"in.?phase", "", names)),
            f"line {header[0]} names the columns {names}; give I and Q, under those names",
        )
    if len(filled) > 2:
        number, row = max(rows, key=lambda numbered: sum(map(bool, numbered[1])))
        raise ConfigError(
            f"line {number} has {len(row)} values, and which are I and Q is unclear; name them in "
            "a header, and with decimal commas put semicolons between them"
        )
    require(
        len(filled) == 2 or any(_COMPLEX.fullmatch(cell) for _, row in rows for cell in row),
        f"line {first} has only {reprlib.repr(cells[-1])}; give I and Q, or such as 1-3j",
    )
    return filled


def _pick(number: int, cells: list[str], columns: list[int]) -> list[str]:
    chosen = [cells[at] if at < len(cells) else "" for at in columns]
    for cell in chosen:
        require(
            _is_number(cell) if len(columns) == 1 else bool(_REAL.fullmatch(cell)),
            f"line {number} has {reprlib.repr(cell) if cell else 'nothing'} where a number "
            "belongs; mend it, or begin the line with # if it is a remark",
        )
    return chosen


def _check_separators(table: list[_Row]) -> None:
    """Refuse a table in which a comma or a point might group thousands."""
    cells = [(number, cell) for number, row in table for cell in row]
    marked = [(number, cell) for number, cell in cells if "," in cell or "." in cell]
    if not marked:
        return
    mixed = all(any(mark in cell for _, cell in marked) for mark in ",.")
    grouped = all(_GROUPED.fullmatch(cell) for _, cell in marked) and any(
        re.fullmatch(r"[-+]?[1-9]\d{1,2}", cell) for _, cell in cells
    )
    number, cell = next((pair for pair in marked if "," in pair[1]), marked[0])
    require(
        not mixed and not grouped,
        f"line {number} has {cell}, whose separator may mark decimals or thousands; "
        "use one decimal mark throughout, and none for thousands",
    )


def _value(cell: str) -> complex:
    return complex(re.sub(r"[\s()]", "", cell).replace(",", ".").replace("i", "j"))
