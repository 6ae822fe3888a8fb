"""The sheets of an .xlsx workbook as tab-separated text. Slicer ships no library that reads one."""

import csv
import io
import posixpath
import re
import zipfile
import zlib
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

from .._values.errors import InputError
from . import limits
from .access import damaged, first_bytes, reading
from .units import unit_named

_WORKBOOK = "xl/workbook.xml"
_MOST_ROWS = 2**20  # Excel's own limit
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%", **dict.fromkeys(["14", "15", "16", "17", "22"], "yyyy")}


def is_zipped(path: Path) -> bool:
    return first_bytes(path, 4) == b"PK\x03\x04"


def read_sheets(path: Path) -> dict[str, str]:
    """The visible sheets by name. Line n of each is its row n."""
    with reading(path):
        try:
            with zipfile.ZipFile(path) as archive:
                if _WORKBOOK not in archive.namelist():
                    raise InputError(
                        f"{path} is an archive, or a workbook but not .xlsx; save the sheet as CSV or .xlsx."
                    )
                return _Workbook(archive, path).sheets()
        except InputError:
            raise
        except (
            zipfile.BadZipFile,
            zlib.error,
            ElementTree.ParseError,
            LookupError,
            ValueError,
            OverflowError,
            RuntimeError,
            EOFError,
        ) as error:
            raise damaged(path) from error


class _Workbook:
    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive, self._path = archive, path
        self._book = self._part(_WORKBOOK)
        self._strings = [_text(item) for item in self._part("xl/sharedStrings.xml", optional=True).iterfind("{*}si")]
        styles = self._part("xl/styles.xml", optional=True)
        own = {each.attrib["numFmtId"]: each.attrib["formatCode"] for each in styles.iterfind("{*}numFmts/{*}numFmt")}
        codes = _BUILT_IN_FORMATS | own
        self._formats = [codes.get(each.get("numFmtId", ""), "") for each in styles.iterfind("{*}cellXfs/{*}xf")]
        from_1904 = any(each.get("date1904") in ("1", "true") for each in self._book.iterfind("{*}workbookPr"))
        self._first_day = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30)

    def sheets(self) -> dict[str, str]:
        targets = {each.get("Id"): each.attrib["Target"] for each in self._part("xl/_rels/workbook.xml.rels")}
        sheets = {}
        for sheet in self._book.iterfind("{*}sheets/{*}sheet"):
            if sheet.get("state", "visible") == "visible":
                (link,) = (value for key, value in sheet.attrib.items() if key.endswith("}id"))
                sheets[sheet.attrib["name"]] = self._sheet(posixpath.join("xl", targets[link]).lstrip("/"))
        return sheets

    def _part(self, name: str, *, optional: bool = False) -> ElementTree.Element:
        if optional and name not in self._archive.namelist():
            return ElementTree.Element("none")
        if self._archive.getinfo(name).file_size > limits.MAX_TEXT_BYTES:
            raise InputError(
                f"{self._path} unpacks to more than the limit of {limits.MAX_TEXT_BYTES // 10**6} MB for a table; "
                "save the one sheet as CSV."
            )
        return ElementTree.fromstring(self._archive.read(name))

    def _sheet(self, name: str) -> str:
        rows: list[list[str]] = []
        for row in self._part(name).iterfind("{*}sheetData/{*}row"):
            cells: dict[int, str] = {}
            column = 0
            for cell in row.iterfind("{*}c"):
                letters = re.match("[A-Z]{1,3}", cell.get("r", ""))
                column = _column_number(letters[0]) if letters else column + 1
                if value := " ".join(self._value(cell).splitlines()):
                    cells[column] = value
            rows += [[]] * (min(int(row.get("r", 0)), _MOST_ROWS) - len(rows) - 1)
            rows.append([cells.get(at, "") for at in range(1, max(cells, default=0) + 1)])
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
        return text.getvalue()

    def _value(self, cell: ElementTree.Element) -> str:
        kind, value = cell.get("t", "n"), cell.findtext("{*}v") or ""
        if kind == "inlineStr":
            return _text(cell.find("{*}is"))
        if not value and kind != "str" and cell.find("{*}f") is not None:
            raise InputError(
                f"{self._path} has a formula in cell {cell.get('r')} that was never calculated; "
                "open it in a spreadsheet and save it again."
            )
        if value and kind == "s":
            return self._strings[int(value)]
        if value and kind == "b":
            return "TRUE" if value == "1" else "FALSE"
        style = int(cell.get("s", 0))
        if value and kind == "n":
            return self._shown(float(value), self._formats[style] if style < len(self._formats) else "")
        return value

    def _shown(self, number: float, code: str) -> str:
        """With all its digits, but with the meaning that its format gives it: 0.95 may be 95 %, and 7 may be 007."""
        code = code.partition(";")[0]
        symbols = re.sub(r'"[^"]*"|\\.|\[[^]]*\]', "", code)
        if "%" in symbols:
            return f"{100 * number:.15g}%"
        if re.search("[dy]", symbols, re.IGNORECASE) and 0 < number < 1e6:
            return (self._first_day + timedelta(seconds=round(86400 * number))).isoformat(" ").removesuffix(" 00:00:00")
        unit = unit_named("".join(quoted or escaped for quoted, escaped in re.findall(r'"([^"]*)"|\\(.)', code)))
        digits = f"{number:.15g}".zfill(len(symbols) if re.fullmatch("0+", symbols) else 0)
        return f"{digits} {unit}" if unit else digits


def _text(item: ElementTree.Element | None) -> str:
    """Plain or in runs of different fonts, and without the phonetic guides of Japanese."""
    parts = [] if item is None else [*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t")]
    text = "".join(part.text or "" for part in parts)
    return re.sub("_x([0-9A-F]{4})_", lambda found: chr(int(found[1], 16)), text)


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
