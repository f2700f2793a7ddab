"""A model as tables for people: its channels, its processes, and what each parameter acts on."""

from __future__ import annotations

import collections
import itertools
import math
import re
from collections.abc import Mapping, Sequence

from ...formatting import number, printable, text_table
from ...messages import listing
from ...statistics.checking.yields import process_yields
from ...statistics.models.model import STRENGTH, ChannelModel, FitParameter, merged_parameters
from ...statistics.models.modifiers import LogNormal, Morph, NormSys
from ..channel import Channel
from ..parameters import for_users
from .fixing import groups_of
from .strengths import at_nominal_yields

_MOST_ROWS = 400
_MOST_NAMED = 4
_MOST_COLUMNS = 6
_OF_A_BIN = re.compile(r"(?<=_bin)\d+(?=$|_)|(?<=\[)\d+(?=\]$)")


def describe(channels: Sequence[Channel], models: Sequence[ChannelModel]) -> str:
    parameters = merged_parameters(models)
    sizes = {
        "channel": len(channels),
        "bin": sum(m.size for m in models),
        "parameter": len(parameters),
    }
    title = "A model of " + ", ".join(f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in sizes.items())
    notes = list(dict.fromkeys(remark for channel in channels for remark in channel.remarks))
    if unscaled := at_nominal_yields(channels):
        notes.append(
            f"No strength multiplies {listing(unscaled)}, which stay at their nominal yields."
        )
    notes += [f"Group {g!r}: {listing(members)}." for g, members in groups_of(models).items()]
    tables = [*_yields(channels, models), _parameters(channels, models, parameters)]
    return "\n\n".join(filter(None, [title, *tables, "\n".join(map(printable, notes))]))


def _table(header: Sequence[str], rows: list[list[str]], text_columns: range) -> str:
    more = f"\nand {len(rows) - _MOST_ROWS} more" * (len(rows) > _MOST_ROWS)
    return text_table(header, rows[:_MOST_ROWS], text_columns=text_columns) + more if rows else ""


def _yields(channels: Sequence[Channel], models: Sequence[ChannelModel]) -> list[str]:
    """Return tables with a column for each channel, and a row for each process."""
    tables = []
    for first in range(0, min(len(channels), _MOST_ROWS // _MOST_COLUMNS), _MOST_COLUMNS):
        some, columns = slice(first, first + _MOST_COLUMNS), []
        for channel, model in zip(channels[some], models[some], strict=True):
            nominal = {name: parameter.nominal for name, parameter in model.parameters.items()}
            backgrounds, signals = process_yields(model, nominal, 1.0)
            column = {(0, "bins"): channel.binning}
            seen = channel.observed
            column[1, "observed"] = "blinded" if seen is None else f"{seen.sum():.10g}"
            column |= {(2, name): number(y.sum()) for name, y in backgrounds.items()}
            column[3, "all backgrounds"] = number(sum(y.sum() for y in backgrounds.values()))
            for name, yields in signals.items():
                column[4, name + " (signal)" * (name != "signal")] = number(yields.sum())
            columns.append(column)
        keys = list(dict.fromkeys(key for column in columns for key in column))
        keys.sort(key=lambda key: key[0])
        rows = [[key[1], *(column.get(key, "-") for column in columns)] for key in keys]
        tables.append(_table(["", *(channel.name for channel in channels[some])], rows, range(1)))
    left_out = len(channels) - len(tables) * _MOST_COLUMNS
    return tables + [f"and {left_out} more channels"] * (left_out > 0)


def _few(names: Sequence[str]) -> str:
    shown, more = ", ".join(names[:_MOST_NAMED]), len(names) - _MOST_NAMED
    return f"{shown} and {more} more" if more > 0 else shown


def _kind(parameter: FitParameter, effects: Mapping[str, None], count: int) -> str:
    shown = for_users("parameter", parameter)
    if count > 1:
        return f"{'free' if shown.error is None else 'statistical'}, {count} bins"
    if shown.error == 0.0:
        return f"fixed at {shown.value:g}"
    if shown.error is None:
        is_open = shown.high == math.inf and shown.low <= 0.0
        return parameter.constraint + f" in [{shown.low:g}, {shown.high:g}]" * (not is_open)
    sizes = [effect for effect in effects if effect != "shape"]
    words = ["shape"] * ("shape" in effects) + (sizes if len(sizes) < 2 else ["normalization"])
    return ", ".join(words) or f"{shown.value:.6g} +- {shown.error:.3g}"


def _parameters(
    channels: Sequence[Channel], models: Sequence[ChannelModel], known: Mapping[str, FitParameter]
) -> str:
    """The parameters of single bins share a row."""
    places: dict[str, dict[str, dict[str, None]]] = collections.defaultdict(dict)
    effects: dict[str, dict[str, None]] = collections.defaultdict(dict)
    for channel, model in zip(channels, models, strict=True):
        for term in model.terms:
            names = [term.strength] * (term.is_signal and bool(term.strength))
            for modifier in term.modifiers:
                names += modifier.parameters
                if isinstance(modifier, LogNormal | NormSys):
                    size = f"{modifier.up - 1:+.1%} {modifier.down - 1:+.1%}"
                    effects[modifier.name][size] = None
                elif isinstance(modifier, Morph):
                    effects[modifier.name]["shape"] = None
            for name in (*names, *filter(None, model.pooled)):
                places[name].setdefault(term.of_process or term.name, {})[channel.name] = None
    families = collections.defaultdict(list)
    strengths = [name for name in places if name not in known]
    others = sorted((name for name in places if name in known), key=lambda n: known[n].is_own)
    for name in strengths + others:
        families[_OF_A_BIN.sub("*", name)].append(name)
    rows = []
    for family, names in families.items():
        first = names[0]
        processes = list(dict.fromkeys(process for name in names for process in places[name]))
        by_process = (channels for name in names for channels in places[name].values())
        where = list(dict.fromkeys(itertools.chain.from_iterable(by_process)))
        kind = _kind(known[first], effects[first], len(names)) if first in known else STRENGTH
        in_channels = "all" if len(where) == len(channels) > 1 else _few(where)
        rows.append([family if len(names) > 1 else first, kind, _few(processes), in_channels])
    return _table(["parameter", "kind", "processes", "channels"], rows, range(4))
