"""A whole HEPData submission: rounded values, headers in words, and one variable for each axis."""

from __future__ import annotations

import io
import itertools
import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._version import __version__
from ..histograms.axes import Axis
from ..mathematics import as_tex
from ..results.limits import Limits
from ..results.report import OPEN_LIMIT, as_sentences, on_open_limits
from ..results.result import Result
from ..results.scan import Scan
from ..results.sheets import SheetResult
from ..statistics.inputs import Indices
from .choices import Choices
from .hepdata import Variable, by_point, dump_table, header, label, qualifiers, variables_of
from .publication import Quantity, quantities
from .rows import values_of

_EXACT = 1e15  # a whole number beyond this would show digits that rounding has made up
_MOST_ROWS = 4000  # in one table: HEPData refuses a file of more than 10 MB


class _Table(NamedTuple):
    about: str
    independent: list[Variable]
    rows: Any  # of the result


class _Published(NamedTuple):
    description: str
    phrase: str
    independent: list[Variable]
    dependent: list[Variable]


def write_submission(result: Result, path: Path, choices: Choices) -> None:
    import yaml

    conditions = "".join(f" {sentence}" for sentence in as_sentences(result.conditions))
    source = f"{result.title}, computed with hepbelt {__version__}.{conditions}"
    documents: list[dict[str, Any]] = [{"comment": source}]
    tables = itertools.chain(
        () if isinstance(result, SheetResult) else _of_limits(result, choices.labels),
        _of_sheets(result, choices.labels),
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, table in enumerate(tables, 1):
            name = f"table{number}.yaml"
            with io.TextIOWrapper(archive.open(name, "w"), encoding="utf-8") as stream:
                dump_table(stream, table.independent, table.dependent)
            documents.append(
                {
                    "name": f"Table {number}",
                    "description": table.description + conditions,
                    "keywords": [{"name": "phrases", "values": [table.phrase]}],
                    "data_file": name,
                }
            )
        archive.writestr("submission.yaml", yaml.safe_dump_all(documents, sort_keys=False))


def _of_sheets(result: Result, labels: Mapping[str, str]) -> Iterator[_Published]:
    for sheet in result.sheets():
        for start in range(0, sheet.size, _MOST_ROWS):
            rows = slice(start, start + _MOST_ROWS)
            variables = variables_of(sheet, result, labels, rows, rounded=True)
            yield _Published(f"{result.title}. {sheet.title}.", "Statistical analysis", *variables)


def _of_limits(result: Result, labels: Mapping[str, str]) -> Iterator[_Published]:
    shown = quantities(result)
    remarks = "The bands of an expected limit are its quantiles when there is no signal."
    if on_open_limits(result.strengths):
        remarks += f" Where a limit or one side of a band is missing, {OPEN_LIMIT}."
    for table in _tables(result, labels):
        dependent = [_dependent(result, quantity, table.rows) for quantity in shown]
        description = f"{result.title}{table.about}. {remarks}"
        yield _Published(
            description, f"{result.quantity.limit.capitalize()} limit", table.independent, dependent
        )


def _tables(result: Result, labels: Mapping[str, str]) -> Iterator[_Table]:
    if isinstance(result, Scan):
        for start in range(0, len(result), _MOST_ROWS):
            part = slice(start, start + _MOST_ROWS)
            yield _Table("", by_point(result, labels, part), part)
        return
    if not isinstance(result, Limits):
        yield _Table("", [Variable(header("Channels"), [label("combined")])], np.arange(1))
        return
    # Channels go into one table if their axes are of the same kinds.
    groups: dict[Any, list[tuple[str, range]]] = {}
    spans = itertools.pairwise(itertools.accumulate(result.sizes, initial=0))
    for (name, axes), span in zip(result.axes.items(), spans, strict=True):
        kinds = tuple((_title(a), _is_numeric(a)) for a in axes if len(a) > 1 or not a.is_numbered)
        groups.setdefault(kinds, []).append((name, range(*span)))
    for members in groups.values():
        chosen: list[str] = []
        rows: list[int] = []
        for name, its_rows in members:
            chosen.append(name)
            rows += its_rows
            if len(rows) >= _MOST_ROWS or name == members[-1][0]:
                about = f" in {chosen[0]}" if len(chosen) == 1 else ""
                yield _Table(about, _by_axis(result, chosen, labels), np.array(rows))
                chosen, rows = [], []


def _title(axis: Axis) -> str:
    return "Bin" if axis.is_numbered else axis.title or axis.name or "Bin"


def _is_numeric(axis: Axis) -> bool:
    return not (axis.labels or axis.is_numbered)


def _by_axis(result: Limits, channels: Sequence[str], labels: Mapping[str, str]) -> list[Variable]:
    def entries(axis: Axis) -> list[dict[str, Any]]:
        if _is_numeric(axis):
            edges = [float(f"{edge:.10g}") for edge in axis.edges]
            return [{"low": low, "high": high} for low, high in itertools.pairwise(edges)]
        return [label(labels.get(name, name)) for name in axis.bin_names()]

    def shown(channel: str) -> list[Axis]:
        return [axis for axis in result.axes[channel] if len(axis) > 1 or not axis.is_numbered]

    rows = [
        row
        for name in channels
        for row in itertools.product([label(labels.get(name, name))], *map(entries, shown(name)))
    ]
    titles = ["Channel", *map(_title, shown(channels[0]))]
    return list(map(Variable, map(header, titles), zip(*rows, strict=True)))


def _dependent(result: Result, quantity: Quantity, rows: Indices | slice) -> Variable:
    def values() -> Iterator[dict[str, Any]]:
        columns = (values_of(column[rows]) for column in result.columns.values())
        for row in zip(*columns, strict=True):
            yield _entry(quantity, dict(zip(result.columns, row, strict=True)))

    head: dict[str, Any] = {"header": {"name": as_tex(quantity.name)}}
    if quantity.units:
        head["header"]["units"] = as_tex(quantity.units)
    if quantity.is_limit:
        head["qualifiers"] = qualifiers(result)
    return Variable(head, values())


def _entry(quantity: Quantity, row: Mapping[str, float]) -> dict[str, Any]:
    if (rounded := quantity.of(row)) is None:
        return {"value": "-"}

    def plain(number: float) -> float | str:
        if number == math.inf:
            return ""  # HEPData's way to write a one-sided error
        return int(number) if rounded.places <= 0 and abs(number) < _EXACT else number + 0.0

    errors: list[dict[str, Any]] = []
    for sigmas, (plus, minus) in enumerate(rounded.errors, 1):
        if quantity.field == "background":
            errors.append({"symerror": plain(plus), "label": "total"})
        elif quantity.field == "cross_section":
            errors.append(
                {"asymerror": {"plus": plain(plus), "minus": plain(-minus)}, "label": "theory"}
            )
        elif plus or minus:  # HEPData refuses errors of 0
            band = {"plus": plain(plus), "minus": plain(-minus)}
            errors.append({"asymerror": band, "label": f"{sigmas} sigma"})
    return {"value": plain(rounded.value)} | ({"errors": errors} if errors else {})
