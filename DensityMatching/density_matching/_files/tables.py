"""CSV and TSV files, read as spreadsheets save them and written so that spreadsheets keep text as text."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from .._values.errors import InputError
from .access import PathLike
from .text import read_text

DELIMITERS = ("\t", ";", ",", "|", " ")
_ROWS_BEFORE_HEADER = 100
_FORMULA = re.compile(r"'*(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")


@dataclass(frozen=True)
class Row:
    line: int  # in the file, from 1
    cells: tuple[str, ...]  # trimmed


@dataclass(frozen=True)
class Table:
    name: str  # how messages refer to the file
    header: tuple[str, ...]  # as the user wrote it
    rows: tuple[Row, ...]  # none is empty, and each is as long as the header
    title: str  # all the text above the header

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(column_key(cell) for cell in self.header)

    def column(self, *keys: str) -> int | None:
        """The position of the column with the first of `keys` that the table has."""
        for key in keys:
            if self.keys.count(key) > 1:
                raise InputError(f'{self.name} has two columns named "{key}"; remove or rename one.')
            if key in self.keys:
                return self.keys.index(key)
        return None


def column_key(heading: str) -> str:
    """A heading without its case, spacing and punctuation: "Fixed Mask" gives "fixed_mask"."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).casefold()))


def read_table(path: PathLike, is_header: Callable[[Sequence[str]], bool], wanted: str) -> Table:
    """The table under the first row whose column keys satisfy `is_header`.

    `wanted` names the required columns for the message, as in "the columns fixed and moving".
    """
    table = find_table(read_text(Path(path)), str(path), is_header)
    if table is None:
        raise InputError(f"{path} has no header row with {wanted}; add one above the data.")
    return table


def find_table(text: str, name: str, is_header: Callable[[Sequence[str]], bool]) -> Table | None:
    """As `read_table`, from text. The delimiter is the one under which a header appears."""
    for delimiter in DELIMITERS:
        rows = split_rows(text, delimiter, name)
        title = []
        try:
            for row in islice(rows, _ROWS_BEFORE_HEADER):
                if is_header([column_key(cell) for cell in row.cells]):
                    break
                title.append(" ".join(row.cells))
            else:
                continue
        except InputError:  # quotes may be out of place only because this is not the delimiter
            continue
        body = tuple(_fitted(each, row, name) for each in rows if each.cells != row.cells)
        return Table(name, row.cells, body, "\n".join(title))
    return None


def split_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    """The rows that are not empty, without their trailing empty cells."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ ", "", re.sub(r"[^\S\n]+", " ", text))
    # The last line is there to be swallowed by a quote that is never closed.
    reader = csv.reader(io.StringIO(text + "\n\uffff"), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            if raw == ["\uffff"]:
                return
            if raw and raw[-1].endswith("\uffff"):
                raise csv.Error
            cells = [_unguarded(cell.replace("\u200b", "").strip()) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, tuple(cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name} has a quotation mark on line {line} that is never closed; correct it.") from error


def _fitted(row: Row, header: Row, name: str) -> Row:
    spare = len(header.cells) - len(row.cells)
    if spare < 0:
        raise InputError(
            f"{name} has {len(row.cells)} cells on line {row.line} but {len(header.cells)} in its header; "
            "name every column, and put quotes round cells that hold the separator, such as decimal commas."
        )
    return Row(row.line, row.cells + ("",) * spare)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe; numbers do not."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_guarded, header))
    writer.writerows(map(_guarded, row) for row in rows)
    return text.getvalue()


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Writes `csv_text` as UTF-8, with the byte-order mark that Excel needs if any of it is not ASCII."""
    text = csv_text(header, rows)
    Path(path).write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace"))


def _guarded(cell: object) -> object:
    if not isinstance(cell, str | Path):
        return cell
    # Where the list separator is a semicolon, a spreadsheet starts a new cell in the middle of ours.
    text = re.sub(r"(?<=[;\t])(?=\s*[=+\-@])", "'", str(cell))
    return "'" + text if _FORMULA.match(text) else text


def _unguarded(cell: str) -> str:
    if "'" not in cell:
        return cell
    cell = re.sub(r"(?<=[;\t])'(?=\s*[=+\-@])", "", cell)
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
