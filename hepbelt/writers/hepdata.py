"""A HEPData data table, with every field and every digit."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from ..mathematics import as_tex
from ..results.result import Result
from ..results.sheets.sheet import Column, Figure, Name, Sheet
from .choices import Choices

_EXACT = 1e15  # a whole number beyond this would show digits that rounding has made up


class Variable(NamedTuple):
    """Its header and qualifiers, and its values, which are made only as they are written."""

    head: Mapping[str, Any]
    values: Iterable[Mapping[str, Any]]


def label(text: str) -> dict[str, str]:
    """HEPData refuses a label that looks like a range of numbers, unless its dash is an en dash."""
    if re.fullmatch(r"[-+\d.eE\s]+", text):
        text = re.sub(r"(?<=[\d.\s])-", "\N{EN DASH}", text)
    return {"value": text}


def qualifiers(result: Result, levels: Sequence[float] | None = None) -> list[dict[str, str]]:
    """`levels` are the confidence levels of a table, if they are not the result's own."""
    levels = [result.options.cl] if levels is None else levels
    level = [{"name": "CL", "value": ", ".join(f"{100 * cl:.10g}%" for cl in levels)}]
    method = [{"name": "method", "value": result.method}] * bool(result.method)
    conditions = [{"name": "conditions", "value": "; ".join(result.conditions)}]
    conditions *= bool(result.conditions)
    return level * bool(levels) + method + conditions


def dump_table(
    stream: TextIO, independent: Sequence[Variable], dependent: Sequence[Variable]
) -> None:
    """Line by line: a YAML library would build the whole table in memory, many times over."""
    for kind, variables in (("independent", independent), ("dependent", dependent)):
        stream.write(f"{kind}_variables:{'' if variables else ' []'}\n")
        for head, values in variables:
            lines = [f"{key}: {_flow(value)}" for key, value in head.items()]
            stream.write("- " + "\n  ".join([*lines, "values:\n"]))
            stream.writelines(f"  - {_flow(value)}\n" for value in values)


def _flow(value: Any) -> str:
    if isinstance(value, float):
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))  # YAML takes 1e-07 for text
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_flow(member)}" for key, member in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    return _quoted(value) if isinstance(value, str) else str(value)


@functools.lru_cache(maxsize=1024)
def _quoted(text: str) -> str:
    import yaml

    return yaml.safe_dump(text, default_style='"', width=math.inf).strip()


def header(title: str) -> dict[str, Any]:
    """'Mass [GeV]' has a name and units."""
    if isinstance(title, Name):
        return {"header": {"name": str(title)}}
    if match := re.fullmatch(r"(.+?)\s*\[([^][]+)\]\s*", title):
        return {"header": {"name": as_tex(match[1]), "units": as_tex(match[2])}}
    return {"header": {"name": as_tex(title)}}


def _entry(figure: Figure | None) -> dict[str, Any]:
    if figure is None or not math.isfinite(figure.value):
        is_open = figure is not None and figure.places is None and figure.value == math.inf
        return {"value": "inf" if is_open else "-"}
    is_whole = figure.places is not None and figure.places <= 0

    def plain(number: float) -> float | str:
        if math.isinf(number):
            return ""  # HEPData's way to write a one-sided error
        return int(number) if is_whole and abs(number) < _EXACT else number + 0.0

    errors: list[dict[str, Any]] = []
    for plus, minus, name, form in figure.errors:
        if plus or minus:  # HEPData refuses errors of 0
            sides = {"plus": plain(plus), "minus": plain(-minus)}
            errors.append(
                {"symerror": plain(plus)} if form == "symmetric" else {"asymerror": sides}
            )
            errors[-1] |= {"label": name} if name else {}
    return {"value": plain(figure.value)} | ({"errors": errors} if errors else {})


def variables_of(
    sheet: Sheet, result: Result, labels: Mapping[str, str], rows: range, *, rounded: bool
) -> tuple[list[Variable], list[Variable]]:
    """Return the independent and the dependent ones."""

    def keys(column: Column) -> Iterator[dict[str, Any]]:
        for value in column.values[rows.start : rows.stop]:
            if isinstance(value, str):
                yield label(labels.get(value, as_tex(value) if column.has_titles else value))
            elif isinstance(value, tuple):
                yield {"low": value[0], "high": value[1]}
            else:
                yield {"value": float(value)}

    def dependent(column: Column) -> Variable:
        head = header(column.title)
        if column.qualifiers is not None:
            own = [{"name": name, "value": as_tex(x)} for name, x in column.qualifiers.items()]
            head["qualifiers"] = qualifiers(result, sheet.levels) + own
        if (words := column.words) is not None:
            return Variable(head, ({"value": words(column.values[k]) or "-"} for k in rows))
        return Variable(head, (_entry(column.figure(k, rounded=rounded)) for k in rows))

    independent = [Variable(header(column.title), keys(column)) for column in sheet.keys]
    independent = independent or [Variable(header("Channels"), [label("combined")])]
    return independent, list(map(dependent, sheet.values))


def write_hepdata(result: Result, path: Path, choices: Choices) -> None:
    sheet = result.sheet_for_yaml()
    with path.open("w", encoding="utf-8") as stream:
        dump_table(stream, *variables_of(sheet, result, {}, range(sheet.size), rounded=False))
