"""Reads the values of flags."""

from __future__ import annotations

import argparse
import contextlib

from ..statistics.options import parse_fraction


def fraction(text: str) -> float:
    try:
        return parse_fraction(text, "the value")
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def fraction_or_name(text: str) -> float | str:
    return fraction(text) if text.endswith("%") else number_or_name(text)


def error(text: str) -> float | str | dict[str, float]:
    """A number, the name of a histogram, or numbers by channel, as in SR*=0.2,CR=5%."""
    with contextlib.suppress(argparse.ArgumentTypeError):
        return dict(map(normalization, text.split(",")))
    return fraction_or_name(text)


def normalization(text: str) -> tuple[str, float]:
    process, _, error = text.rpartition("=")
    if not process:
        raise argparse.ArgumentTypeError(f"write PROCESS=ERROR, such as ttbar=0.06, not {text!r}")
    return process, fraction(error)


def label(text: str) -> tuple[str, str]:
    name, separator, label = text.partition("=")
    if not separator:
        raise argparse.ArgumentTypeError(f"write NAME=LATEX, such as 'mm=$\\mu\\mu$', not {text!r}")
    return name, label


def fixed(text: str) -> tuple[str, float | None]:
    name, _, value = text.rpartition("=")
    try:
        return (name, float(value)) if name else (text, None)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write NAME or NAME=NUMBER, not {text!r}") from None


def strength(text: str) -> float | None:
    if isinstance(value := number_or_name(text), str) and text.lower() not in (
        "fit",
        "free",
        "none",
    ):
        raise argparse.ArgumentTypeError(f"write a number, or 'fit', not {text!r}")
    return value if isinstance(value, float) else None


def levels(text: str) -> float | list[float]:
    """One confidence level, or several with commas between them."""
    several = [fraction(part) for part in text.split(",")]
    return several if len(several) > 1 else several[0]


def column(text: str) -> tuple[str, str]:
    heading, separator, meaning = text.rpartition("=")
    if not separator:
        raise argparse.ArgumentTypeError(f"write HEADING=MEANING, such as N=observed, not {text!r}")
    return heading, meaning


def members(text: str) -> tuple[str, list[str]]:
    name, _, listed = text.partition("=")
    if text == "channels":  # a strength for each
        return text, []
    if not (name and listed):
        raise argparse.ArgumentTypeError(f"write NAME=PATTERN or NAME=A,B, not {text!r}")
    return name, listed.split(",")
