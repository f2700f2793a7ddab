"""A HEPData table as it is downloaded: in YAML, JSON or CSV."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...files.nested import parse_json, parse_yaml
from ..headings import NUMBERS, understand, words

# Names and units that say only that events are counted.
_COUNTS = re.compile(r"(?:(?:n|no|number|of|events?|entries|yields?|counts?|per|bin|1) ?)*")
_MISSING = ("", "-", "none", "null", "~", "n/a")
# The CSV form starts with these. A description may go on over several lines, and none is quoted.
_PROSE = re.compile(
    r"^#: ?(?:description:(?s:.*?)(?=^#: ?data_file:)"
    r"|(?:table_doi|name|description|data_file|keyword [^:\n]*|location):.*)",
    re.MULTILINE,
)
_RANGE = re.compile(r"(\S+) to (\S+)")


class Variable(NamedTuple):
    """A column. A cell has a number with its errors, as a table would print it, or a label."""

    name: str
    cells: list[str]

    def edges(self) -> tuple[float, ...]:
        """Return the bin edges, if the cells are ranges that adjoin."""
        matches = [_RANGE.fullmatch(cell) for cell in self.cells]
        try:
            lows, highs = ([float(match[k] if match else "") for match in matches] for k in (1, 2))
        except ValueError:
            return ()
        is_rising = all(-1e300 < low < high < 1e300 for low, high in zip(lows, highs, strict=True))
        return (*lows, highs[-1]) if is_rising and lows[1:] == highs[:-1] else ()


class Table(NamedTuple):
    """The `keys` are the independent variables, and the `values` the dependent ones."""

    keys: list[Variable]
    values: list[Variable]

    @property
    def size(self) -> int:
        return len(self.values[0].cells)


def is_hepdata(text: str) -> bool:
    """Whether text in YAML or JSON looks like a table."""
    return "dependent_variables" in text or ('"x_count"' in text and '"headers"' in text)


def read_hepdata(path: Path, text: str) -> Table | None:
    """Return None if the text is some other kind of table."""
    try:
        if path.suffix.lower() in (".yaml", ".yml", ".json") or is_hepdata(text):
            is_json = path.suffix.lower() == ".json" or text.lstrip().startswith('{"')
            content = (parse_json if is_json else parse_yaml)(text, path)
            content = _from_json(content) if "x_count" in (content or ()) else content or {}
        elif (content := _from_csv(text)) is None:
            return None
        table = _table(content)
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(
            f"{path} is not one HEPData table, with its independent_variables and "
            f"dependent_variables ({type(error).__name__}: {error})"
        ) from None
    except ValueError as error:
        raise ValueError(error if str(path) in str(error) else f"{path}: {error}") from None
    sizes = {variable.name: len(variable.cells) for variable in (*table.keys, *table.values)}
    if not table.values or set(sizes.values()) != {table.size} or not table.size:
        raise ValueError(f"{path}: its variables must have as many values each, and have {sizes}")
    return table


def _table(content: Mapping[str, Any]) -> Table:
    """`content` has the layout of the YAML form."""
    keys = [
        Variable(_name(variable["header"]), list(map(_label, variable["values"])))
        for variable in content.get("independent_variables") or ()
    ]
    dependent = content["dependent_variables"]
    qualifiers = [[_text(q["value"]) for q in some.get("qualifiers") or ()] for some in dependent]
    names = [_name(variable["header"]) for variable in dependent]
    values = []
    for name, variable, its in zip(names, dependent, qualifiers, strict=True):
        telling = [value for value in its if not all(value in others for others in qualifiers)]
        if telling and _COUNTS.fullmatch(words(name)):
            name = " ".join(telling)
        elif telling and names.count(name) > 1:
            name = f"{name} ({', '.join(telling)})"
        values.append(Variable(name, list(map(_with_errors, variable["values"]))))
    return Table(keys, values)


def _text(value: Any) -> str:
    if isinstance(value, dict | list):
        raise TypeError("a list stands where a number or a name belongs")
    return " ".join(str(value).split())


def _name(header: Mapping[str, Any]) -> str:
    name, unit = _text(header["name"]), _text(header.get("units") or "")
    if match := re.fullmatch(r"(.*\S) ?\[(.*)\]", name):
        name, unit = match.groups()
    return name if _COUNTS.fullmatch(words(unit)) else f"{name} [{unit}]"


def _label(entry: Mapping[str, Any]) -> str:
    """Numbers get one spelling, so that all three forms give the same labels."""
    keys = ("low", "high") if "low" in entry and "high" in entry else ("value",)
    texts = (re.sub(r"^(-?\d+)\.0*$", r"\1", _text(entry[key])) for key in keys)
    return " to ".join(dict.fromkeys(texts))


def _with_errors(entry: Mapping[str, Any]) -> str:
    if (value := _text(entry["value"])).casefold() in _MISSING:
        return "-"
    for error in entry.get("errors") or ():
        if error.get("hide"):  # a download pads a missing error so
            continue
        sides = error.get("asymerror") or dict.fromkeys(("plus", "minus"), error["symerror"])
        sizes = [_text(sides[side]) for side in ("plus", "minus")]
        up, down = (
            "0" if size.casefold() in _MISSING else size.lstrip("+-\N{MINUS SIGN}")
            for size in sizes
        )
        label = re.sub(r"^[\W\d_]+|[()]", "", _text(error.get("label") or ""))
        value += f" +{up} -{down}" + (
            f" ({label})" if label.casefold() not in ("", "error") else ""
        )
    return value


def _from_json(content: Mapping[str, Any]) -> dict[str, Any]:
    rows, count = content["values"], int(content["x_count"])
    names = [h["name"] for h in content["headers"] for _ in range(min(h.get("colspan", 1), 9999))]
    keys = [
        {"header": {"name": name}, "values": [row["x"][k] for row in rows]}
        for k, name in enumerate(names[:count])
    ]
    groups = [{entry.get("group", k): entry for k, entry in enumerate(row["y"])} for row in rows]
    values: list[dict[str, Any]] = [
        {"header": {"name": name}, "values": [row.get(k, {"value": "-"}) for row in groups]}
        for k, name in enumerate(names[count:])
    ]
    for entries in (content.get("qualifiers") or {}).values():
        for entry in entries:
            first = entry.get("group", 0)
            for variable in values[first : first + entry.get("colspan", 1)]:
                variable.setdefault("qualifiers", []).append(entry)
    return {"independent_variables": keys, "dependent_variables": values}


class _Block(NamedTuple):
    """The part of the CSV form that holds one dependent variable."""

    qualifiers: list[str]
    heading: list[str]
    rows: list[list[str]]

    @property
    def value(self) -> int:
        """The place of the dependent variable. Pairs of errors follow it."""
        place = len(self.heading) - 1
        while place > 2 and [h[-1:] for h in self.heading[place - 1 : place + 1]] == ["+", "-"]:
            place -= 2
        return place

    def labels(self) -> list[list[str]]:
        return [row[: self.value] for row in self.rows]

    def keys(self) -> list[dict[str, Any]]:
        """A variable has a column for its value, or two for its range, or all three."""
        keys: list[dict[str, Any]] = []
        for place, text in enumerate(self.heading[: self.value]):
            match = re.fullmatch(r"(.*) (LOW|HIGH)", text)
            name, part = (match[1], match[2].lower()) if match else (text, "value")
            if not (match and keys and words(keys[-1]["header"]["name"]) == words(name)):
                keys.append({"header": {"name": name}, "values": [{} for _ in self.rows]})
            for entry, row in zip(keys[-1]["values"], self.rows, strict=True):
                if row[place] or not match:
                    entry[part] = row[place]
        return keys

    def variable(self) -> dict[str, Any]:
        def errors(row: Sequence[str]) -> list[dict[str, Any]]:
            if not re.search("[1-9]", "".join(row[self.value + 1 :])):
                return []  # missing errors are padded with zeros
            return [
                {"label": self.heading[k][:-1], "asymerror": {"plus": row[k], "minus": row[k + 1]}}
                for k in range(self.value + 1, len(self.heading), 2)
            ]

        return {
            "header": {"name": self.heading[self.value]},
            "qualifiers": [{"value": value} for value in self.qualifiers],
            "values": [{"value": row[self.value], "errors": errors(row)} for row in self.rows],
        }


def _from_csv(text: str) -> dict[str, Any] | None:
    """Return None for a table that only happens to have lines that start with '#:'."""
    if not re.search(r'^"?#:', text, re.MULTILINE):
        return None
    last = text.strip("\n ,;\t").rpartition("\n")[2]
    delimiter = next((mark for mark in ";\t" if mark in last), ",")
    blocks = _blocks(text, delimiter)
    if not blocks or any(len(row) != len(b.heading) for b in blocks for row in b.rows):
        return None
    keys = blocks[0].keys()
    if any(understand(key["header"]["name"]).column in NUMBERS for key in keys):
        return None
    if any(block.labels() != blocks[0].labels() for block in blocks[1:]):
        if all(block.heading == blocks[0].heading and not block.qualifiers for block in blocks[1:]):
            return None
        raise ValueError("the blocks of this HEPData table have different rows")
    return {"independent_variables": keys, "dependent_variables": [b.variable() for b in blocks]}


def _blocks(text: str, delimiter: str) -> list[_Block]:
    blocks: list[_Block] = []
    qualifiers: list[str] = []
    stream = io.StringIO(_PROSE.sub("", text))
    try:
        rows = list(csv.reader(stream, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    for row in rows:
        cells = [re.sub(r"^'(.*)'$", r"\1", cell.strip()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) < 2 and not (blocks and cells and not cells[0].startswith(("#:", "# "))):
            qualifiers = qualifiers if cells else []
        elif cells[0].startswith(("#:", "# ")):
            qualifiers.append(cells[-1])
        elif not blocks or words(cells[0]) == words(blocks[0].heading[0]):
            blocks.append(_Block(qualifiers, cells, []))
            qualifiers = []
        else:
            if delimiter == ";":  # a spreadsheet has saved it again, with decimal commas
                cells = [re.sub(r"^([-+]?\d+),(?=\d)", r"\1.", cell) for cell in cells]
            blocks[-1].rows.append(cells + [""] * (len(blocks[-1].heading) - len(cells)))
    return [block for block in blocks if block.rows]
