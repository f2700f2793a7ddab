"""A datacard up to its `rate` line: the channels, the processes, and where their histograms are."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...messages import listing, warn

_NUISANCE_TYPES = (
    "lnN lnU gmN shape shapeN shape? shapeU param rateParam extArg autoMCStats".split()
)
# Published cards have a few thousand lines. So many are read in a second or two.
MOST_LINES = 200_000


class Line(NamedTuple):
    """Its words, without a comment."""

    path: Path
    number: int
    words: list[str]

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.place}: {problem}")

    def follow_combine(self, surprise: str) -> None:
        """Warn where Combine does what the card's author hardly meant."""
        warn(f"{self.place}: {surprise}, as in Combine")

    def number_in(self, word: str) -> float:
        try:
            value = float(word.replace("\N{MINUS SIGN}", "-").replace("_", " "))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{word!r} is not a number")
        return value


class Column(NamedTuple):
    """One process in one channel."""

    channel: str
    process: str
    is_signal: bool
    rate: float


@dataclasses.dataclass(frozen=True)
class Header:
    """`observation` is the line, which is not read here because the card may be blinded."""

    channels: list[str]
    columns: list[Column]
    shapes: dict[tuple[str, str], Line]  # by channel and process
    observation: Line | None
    rate: Line
    kmax: Line | None

    @functools.cached_property
    def columns_by_channel(self) -> dict[str, list[Column]]:
        by_channel = collections.defaultdict(list)
        for column in self.columns:
            by_channel[column.channel].append(column)
        return by_channel


def split_lines(path: Path, text: str) -> list[Line]:
    if (count := text.count("\n")) > MOST_LINES:
        raise ValueError(f"{path} has {count:,} lines, and the limit for a card is {MOST_LINES:,}")
    return [
        Line(path, n, words)
        for n, line in enumerate(text.split("\n"), 1)
        if (words := re.split(r"(?<!\S)#", line)[0].split())
    ]


def is_datacard(text: str) -> bool:
    starts = set(re.findall(r"^[ \t]*(imax|jmax|kmax|process|rate)[ \t]", text, re.MULTILINE))
    return len(starts) >= 2


def read_header(path: Path, lines: Sequence[Line]) -> tuple[Header, Sequence[Line]]:
    """Also gives the lines that follow. A line that starts with no keyword is free text."""
    end = next((i for i, line in enumerate(lines) if line.words[0] == "rate"), None)
    if end is None:
        raise ValueError(f"{path} has no line that starts with 'rate', so it is no datacard")
    found: dict[str, list[Line]] = {}
    for line in lines[:end]:
        found.setdefault(line.words[0].replace("Observation", "observation"), []).append(line)
        name, kind, entry = [*line.words, "", ""][:3]
        if kind in _NUISANCE_TYPES and name != "process" and re.fullmatch(r"[-\d./]+|\*", entry):
            raise line.error("this looks like a nuisance, but those must follow the rate line")
    for word, least, most in (("bin", 1, 2), ("process", 2, 2), ("observation", 0, 1)):
        if not least <= len(lines_found := found.get(word, [])) <= most:
            blamed = lines_found[-1] if len(lines_found) > most else lines[end]
            raise blamed.error(
                f"the card has {len(lines_found)} '{word}' line(s) before 'rate', not {most}"
            )
    columns = _columns(found["bin"][-1], found["process"], lines[end])
    channels = list(dict.fromkeys(column.channel for column in columns))
    if len(found["bin"]) == 2:
        listed = found["bin"][0].words[1:]
        if sorted(listed) != sorted(channels):
            raise found["bin"][0].error(
                f"this lists the bins {listing(listed)}, but the processes are in "
                f"{listing(channels)}"
            )
        channels = listed
    processes = len({column.process for column in columns})
    for word, count, what in (
        ("imax", len(channels), "bins"),
        ("jmax", processes - 1, "further processes"),
    ):
        for line in found.get(word, []):
            check_count(line, count, what)
    header = Header(
        channels,
        columns,
        _shapes(found.get("shapes", [])),
        next(iter(found.get("observation", [])), None),
        lines[end],
        next(iter(found.get("kmax", [])), None),
    )
    known_channels = {"*", *channels}
    known_processes = {"*", "data_obs", *(column.process for column in columns)}
    for (channel, process), line in header.shapes.items():
        if channel not in known_channels or process not in known_processes:
            warn(f"{line.place}: no process {process!r} in a bin {channel!r} uses these shapes")
    return header, [_without_glued_comment(line) for line in lines[end + 1 :]]


def _without_glued_comment(line: Line) -> Line:
    """After the rate line a # starts a comment even within a word."""
    text, mark, _ = " ".join(line.words).partition("#")
    return line._replace(words=text.split()) if mark else line


def check_count(line: Line, count: int, what: str) -> None:
    if line.words[1:2] not in ([], ["*"]) and line.number_in(line.words[1]) != count:
        raise line.error(f"{line.words[0]} is {line.words[1]}, but the card has {count} {what}")


def _columns(bins: Line, processes: Sequence[Line], rates: Line) -> list[Column]:
    def is_numbered(line: Line) -> bool:
        return all(re.fullmatch(r"[-+]?\d+", word) for word in line.words[1:])

    names, numbers = processes if is_numbered(processes[1]) else processes[::-1]
    if not is_numbered(numbers):
        raise processes[1].error("one of the two process lines must hold whole numbers")
    for line in (names, numbers, rates):
        if len(line.words) != len(bins.words) or len(bins.words) < 2:
            raise line.error(
                f"this has {len(line.words) - 1} entries, but the bin line {bins.number} has "
                f"{len(bins.words) - 1}"
            )
    columns: dict[tuple[str, str], Column] = {}
    signals: dict[str, bool] = {}
    entries = zip(*(line.words[1:] for line in (bins, names, numbers, rates)), strict=True)
    for channel, process, number, rate in entries:
        column = Column(channel, process, int(number) <= 0, rates.number_in(rate))
        if (channel, process) in columns:
            raise names.error(f"the process {process!r} stands twice in the bin {channel!r}")
        if signals.setdefault(process, column.is_signal) != column.is_signal:
            raise numbers.error(
                f"the process {process!r} is a signal in one bin and not in another"
            )
        columns[channel, process] = column
    _check_totals(list(columns.values()), rates)
    return list(columns.values())


def _check_totals(columns: Sequence[Column], rates: Line) -> None:
    """A negative rate, as from interference, is fine where the others make up for it."""
    backgrounds: dict[str, float] = collections.defaultdict(float)
    totals: dict[str, float] = collections.defaultdict(float)
    for column in columns:
        backgrounds[column.channel] += 0.0 if column.is_signal else column.rate
        totals[column.channel] += column.rate
    from_histograms = {column.channel for column in columns if column.rate == -1}
    for column in columns:
        channel = column.channel
        least = totals[channel] if column.is_signal else backgrounds[channel]
        if column.rate < 0 and channel not in from_histograms and not least > 0:
            raise rates.error(
                f"the rate of {column.process!r} in {channel!r} is negative, and leaves "
                f"{least:g} events there; the total must stay above 0"
            )


def _shapes(lines: Sequence[Line]) -> dict[tuple[str, str], Line]:
    shapes: dict[tuple[str, str], Line] = {}
    for line in lines:
        if len(line.words) < 4 or (len(line.words) == 4 and line.words[3] != "FAKE"):
            raise line.error("write 'shapes PROCESS BIN FILE HISTOGRAM [VARIED_HISTOGRAM]'")
        if (key := (line.words[2], line.words[1])) in shapes:
            raise line.error(f"line {shapes[key].number} has already given these shapes")
        shapes[key] = line
    return shapes
