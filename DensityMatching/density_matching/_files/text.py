"""Decoding the text and the numbers that people and spreadsheets save."""

import codecs
import locale
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .._values.errors import InputError
from . import limits
from .access import first_bytes, reading

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?")
_GROUPED_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[,. '\u2019])\d{3}(?!(?P=group))([.,]\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_text(path: Path, *, lenient: bool = False) -> str:
    """The text of a file, with every line ending as a line feed.

    A foreign code page is never guessed: it is refused or, if `lenient`, its letters become U+FFFD.
    """
    if first_bytes(path).startswith(_WORKBOOKS):
        raise InputError(f"{path} is an old or locked workbook, or an archive; save the sheet as CSV or .xlsx.")
    with reading(path):
        if path.stat().st_size > limits.MAX_TEXT_BYTES:
            raise InputError(
                f"{path} is larger than the limit of {limits.MAX_TEXT_BYTES // 10**6} MB for a text file; "
                "check that it is the right file."
            )
        data = path.read_bytes()
    text = _decoded(data, str(path), lenient).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged; save it again as UTF-8 text.")
    return re.sub(r"\r+\n|\r", "\n", text)


def _decoded(data: bytes, name: str, lenient: bool) -> str:
    encodings = _encodings(data)
    for encoding in encodings:
        with suppress(UnicodeError, LookupError):
            return data.decode(encoding)
    text = data.decode(encodings[0], errors="replace")
    if lenient:
        return text
    line = len(text[: text.index("\ufffd") + 1].splitlines())
    raise InputError(f'{name} has letters in an unknown encoding on line {line}; save it again as "CSV UTF-8".')


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return ["utf-16-le"]
    if even.count(0) > len(even) / 2 > odd.count(0):
        return ["utf-16-be"]
    # Excel's plain "CSV" is in the computer's code page.
    return ["utf-8", locale.getencoding()]


def is_number(text: str) -> bool:
    return _plain(text) is not None


def parse_numbers(cells: Sequence[tuple[int, str]], name: str) -> list[float]:
    """The values of (line, text) cells that belong together, with decimal points or decimal commas.

    In 1,234 the comma is a decimal mark, unless other cells use points: then it could be either, and is refused.
    """
    plain = []
    for line, text in cells:
        number = _plain(text)
        if number is None:
            found = f'"{text[:40]}"' if text else "an empty cell"
            raise InputError(f"{name} has {found} on line {line} where a number belongs; correct or remove that line.")
        plain.append(number)
    marks = {mark for mark in ".," if any(mark in number for number in plain)}
    if len(marks) == 2:
        certain = {mark for number in plain if not _EITHER_WAY.fullmatch(number) for mark in marks if mark in number}
        for (line, text), number in zip(cells, plain, strict=True):
            if _EITHER_WAY.fullmatch(number) and certain != {number[-4]}:
                raise InputError(
                    f'{name} mixes points and commas in its numbers, so "{text}" on line {line} has two readings; '
                    "use one decimal mark and no thousands separators."
                )
    return [float(number.replace(",", ".")) for number in plain]


def _plain(text: str) -> str | None:
    """A number without its typographic signs and thousands separators, or None if it is not a number."""
    if not text.isascii():
        text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", text))
    text = text.strip().removeprefix("'")
    if _PLAIN_NUMBER.fullmatch(text):
        return text
    grouped = _GROUPED_NUMBER.fullmatch(text)
    return text.replace(grouped["group"], "") if grouped else None
