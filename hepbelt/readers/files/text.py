"""The one place where text files are decoded."""

from __future__ import annotations

import codecs
import csv
import re
from pathlib import Path

from .root import require_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(
    path: Path, encoding: str | None = None, *, remedy: str = "", lenient: bool = False
) -> str:
    """The text, with plain line ends. UTF-8, -16 and -32 are recognised; nothing is guessed.

    If `lenient`, a byte that is no text is spelled out instead of refused.
    """
    require_file(path)
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"root\x00")):
        raise ValueError(
            f"{path} is a workbook or another binary file; save it as text, or as .xlsx"
        )
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not (marked or encoding) and data.count(0) > len(data) // 4:  # UTF-16 without its mark
        marked = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    name = marked or encoding or "utf-8"
    try:
        text = data.decode(name, "backslashreplace" if lenient else "strict")
    except LookupError:
        raise ValueError(f"unknown encoding {name!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: the byte 0x{data[error.start]:02x} is not {name} text; "
            f"save the file as UTF-8{remedy}"
        ) from None
    return re.sub("\r*\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def delimited_rows(path: Path, text: str) -> tuple[str, list[int], list[list[str]]]:
    """Return the delimiter, and the line number and the cells of each row that is no comment."""
    lines = ["" if re.match(r'"?#[ :]|sep=.$', line) else line for line in text.split("\n")]
    filled = [line for line in lines if line.strip(" \t,;")]
    if not filled:
        raise ValueError(f"{path} is empty")
    delimiter = next((d for d in ";\t," if d in filled[-1]), " ")
    lines = [f"{line.strip() if delimiter == ' ' else line}\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = {}
    try:
        for row in reader:
            if any(cells := [re.sub(r"\s*\n\s*", " ", cell).strip() for cell in row]):
                rows[reader.line_num] = cells
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}") from None
    if not rows:
        raise ValueError(f"{path} is empty")
    return delimiter, list(rows), list(rows.values())
