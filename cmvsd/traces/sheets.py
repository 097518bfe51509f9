"""Tables of numbers, as editors and spreadsheets save them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from cmvsd.errors import UsageError
from cmvsd.text import decode_text, printable

MAX_HEADING_LINES = 5  # a title and a header, before the first number
MAX_LINE_LENGTH = 1000
OPENING_ROWS = 100  # enough to tell a table's form by

_LINE = re.compile(r"(?m)^.*")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # and not a spreadsheet's #DIV/0!
_UNQUOTED_COMMA = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')


class LineError(Exception):
    """Its message follows the file's name."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


class Row(NamedTuple):
    line: int
    cells: list[str]
    separator: str  # ",", ";" (also for "|"), a tab or a space


@dataclass(frozen=True, slots=True)
class Table:
    """It can be read only once: held all at once, the rows take some 40 times their text."""

    header: list[str]  # in lower case; empty if there is none
    opening: list[Row]  # empty if there is no row
    rest: Iterator[Row]

    @property
    def width(self) -> int:
        return len(self.header or self.opening[0].cells) if self.opening else 0

    @property
    def listed(self) -> bool:
        """Whether commas or semicolons part the cells, and not white space."""
        return any(not row.separator.isspace() for row in self.opening)

    def numbers(self, columns: Iterable[int]) -> Iterator[tuple[int, list[float]]]:
        """Each row's line, and its values in these columns."""
        columns, width = list(columns), self.width
        for line, cells, _ in chain(self.opening, self.rest):
            if len(cells) > width:
                problem = "more values than columns. With decimal commas, part them by semicolons."
                raise LineError(line, problem)
            for column in columns:
                if column >= len(cells) or not cells[column]:
                    raise LineError(line, "a value is missing. Fill it in, or delete the row.")
                if not _NUMBER.fullmatch(cells[column]):
                    raise LineError(line, f"{printable(cells[column], 40)!r} is not a number.")
            yield line, [float(cells[column]) for column in columns]


def read_sheet(path: Path, kind: str, max_bytes: int) -> str:
    """A file's text. `kind` is what an error calls the file."""
    name = f"{kind} {printable(str(path))}"
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise UsageError(f"Cannot read the {name}: {error.strerror}. Check its path.") from None
    if len(data) > max_bytes:
        raise UsageError(f"The {name} is larger than {max_bytes >> 20} MiB. Give a shorter one.")
    text = decode_text(data, errors="replace")  # digits read alike in every legacy code page
    if "\0" in text:
        raise UsageError(f"The {name} is not a text file. Unpack it, or export it as CSV.")
    return text


def split_table(text: str) -> Table:
    """Pass over blank lines, comments and a title, and keep the header and the rows."""
    rows = _rows(text)
    header: list[str] = []
    for heading_lines, row in enumerate(rows):
        cells, tabular = row.cells, row.separator != " "
        numbers = sum(_NUMBER.fullmatch(cell) is not None for cell in cells)
        damaged = 2 * numbers >= len(cells) and (tabular or "." in cells[-1])  # a row, not a title
        if numbers == len(cells) or damaged:
            return Table(header, [row, *islice(rows, OPENING_ROWS - 1)], rows)
        if heading_lines == MAX_HEADING_LINES:
            raise LineError(row.line, "no number up to here. Check that this is the right file.")
        # Words with only spaces between them may as well be a title.
        if len(cells) > 1 and (tabular or len(cells) == 2):
            header = [name.lower() for name in cells]
    return Table(header, [], rows)


def _rows(text: str) -> Iterator[Row]:
    for number, line in enumerate(_LINE.finditer(text), start=1):
        if len(line[0]) > MAX_LINE_LENGTH:
            raise LineError(number, f"over {MAX_LINE_LENGTH} characters. Give one row a line.")
        cells, separator = _cells(line[0].strip(" \x1a\ufeff"))
        if cells and not _COMMENT.match(cells[0]):
            yield Row(number, cells, separator)


def _cells(line: str) -> tuple[list[str], str]:
    if line.isdigit():
        return [line], " "
    if ";" in line or "|" in line:
        cells, separator = re.split("[;|]", line), ";"
    elif "\t" in line:
        cells, separator = line.split("\t"), "\t"
    elif "," in line:
        cells, separator = _UNQUOTED_COMMA.split(line), ","
    else:
        cells, separator = line.split(), " "
    # A comma that is left within a cell is a decimal comma.
    cells = [cell.strip().strip("\"' ").replace(",", ".") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells, separator
