"""A HEPData data table, with every field and every digit."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from ..channels.point_names import point_name
from ..mathematics import as_tex
from ..results.flags import Flag
from ..results.limits import Limits
from ..results.result import Result
from ..results.scan import THEORY_BAND, Scan
from ..results.sheets import Column, Sheet, SheetResult
from .choices import Choices
from .publication import places_for
from .rows import values_of

_ALL_PLACES = 400  # which rounds no double
_EVENTS = ("observed", "background", "signal", "lower", "upper", "expected")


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
    if match := re.fullmatch(r"(.+?)\s*\[([^][]+)\]\s*", title):
        return {"header": {"name": as_tex(match[1]), "units": as_tex(match[2])}}
    return {"header": {"name": as_tex(title)}}


def by_point(scan: Scan, labels: Mapping[str, str], rows: slice = slice(None)) -> list[Variable]:
    columns: list[list[Any]] = [
        [{"value": x} for x in coordinate[rows]] for coordinate in scan.coordinates
    ]
    columns = columns or [[label(labels.get(n, n)) for n in map(point_name, scan.points[rows])]]
    return list(map(Variable, map(header, scan.axis_titles), columns))


def _independent(result: Result) -> list[Variable]:
    if isinstance(result, Scan):
        return by_point(result, {})

    def names(index: int) -> Iterator[dict[str, str]]:
        return (label(row[index]) for row in result.row_names())

    variables = [
        Variable({"header": {"name": f}}, names(i)) for i, f in enumerate(result.name_fields)
    ]
    every = list(result.axes.values()) if isinstance(result, Limits) else [()]
    if all(len(axes) == 1 and not (axes[0].labels or axes[0].is_numbered) for axes in every):
        spans = (span for axes in every for span in itertools.pairwise(axes[0].edges))
        titles = {axes[0].title or axes[0].name for axes in every}
        header = (titles.pop() if len(titles) == 1 else "") or "bin"
        values = ({"low": low, "high": high} for low, high in spans)
        variables[1] = Variable({"header": {"name": header}}, values)
    return variables or [Variable({"header": {"name": "channels"}}, [label("combined")])]


def _values(result: Result, field: str) -> Iterator[dict[str, Any]]:
    errors = result.columns["background_error" if field == "background" else field]
    for value, error in zip(values_of(result.columns[field]), values_of(errors), strict=True):
        if field == "flags":
            yield {"value": Flag(value).words or "-"}
        elif field == "background" and error > 0:  # HEPData refuses an error of 0
            yield {"value": value, "errors": [{"symerror": error, "label": "total"}]}
        else:
            is_open = value == math.inf and field != "significance"
            yield {"value": value if math.isfinite(value) else "inf" if is_open else "-"}


def _dependent(result: Result, field: str) -> Variable:
    head: dict[str, Any] = {"header": {"name": field}}
    if field.startswith(_EVENTS) and isinstance(result, Limits):
        head["header"]["units"] = "events"
    if field.startswith("cross_section") and isinstance(result, Scan) and result.unit:
        head["header"]["units"] = result.unit
    if (
        field.startswith(("lower", "upper", "expected", "strength", "cross_section_"))
        and field not in THEORY_BAND
    ):
        head["qualifiers"] = qualifiers(result)
    quantity = result.quantity
    if not quantity.is_strength and field.startswith(
        ("lower", "upper", "expected", "best", "asym")
    ):
        head["header"] |= {"units": as_tex(quantity.unit)} if quantity.unit else {}
        head["qualifiers"] = [
            *qualifiers(result),
            {"name": "quantity", "value": as_tex(quantity.name)},
        ]
    return Variable(head, _values(result, field))


def variables_of(
    sheet: Sheet, result: Result, labels: Mapping[str, str], rows: slice, *, rounded: bool
) -> tuple[list[Variable], list[Variable]]:
    """Return the independent and the dependent ones."""

    def key(value: Any) -> dict[str, Any]:
        return (
            label(labels.get(value, value)) if isinstance(value, str) else {"value": float(value)}
        )

    def entries(column: Column) -> Iterator[dict[str, Any]]:
        errors = np.zeros(sheet.size) if column.errors is None else column.errors
        given = column.places_by_row()
        for k in range(sheet.size)[rows]:
            value, error, places = float(column.values[k]), float(errors[k]), given[k]
            if not math.isfinite(value):
                yield {"value": "-"}
                continue
            if not rounded:
                places = _ALL_PLACES
            elif places is None:
                places = places_for(value, error)
            listed: list[Any] = [{"symerror": round(error, places)}] if 0 < error < math.inf else []
            for name, sides in column.sides.items():
                down, up = (round(size, places) for size in sides[k].tolist())
                if down or up:  # HEPData refuses errors of 0, and has "" for a side without an end
                    both = {
                        "plus": up if up < math.inf else "",
                        "minus": -down if down < math.inf else "",
                    }
                    listed.append({"asymerror": both, "label": name})
            yield {"value": round(value, places)} | ({"errors": listed} if listed else {})

    independent = [
        Variable(
            header(c.title),
            map(key, map(as_tex, c.values[rows]) if c.has_titles else c.values[rows]),
        )
        for c in sheet.keys
    ]
    head = {"qualifiers": qualifiers(result, sheet.levels)}
    dependent = [Variable(header(c.title) | head, entries(c)) for c in sheet.values]
    return independent or [Variable(header("Channels"), [label("combined")])], dependent


def write_hepdata(result: Result, path: Path, choices: Choices) -> None:
    if isinstance(result, SheetResult):
        variables = variables_of(result.sheets()[0], result, {}, slice(None), rounded=False)
    else:
        columns = result.columns
        fields = [f for f in columns if f != "background_error" and not np.isnan(columns[f]).all()]
        variables = _independent(result), [_dependent(result, field) for field in fields]
    with path.open("w", encoding="utf-8") as stream:
        dump_table(stream, *variables)
