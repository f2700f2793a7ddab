"""The meanings that a user gives to columns, with `columns=`."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...messages import listing, nearest, suggest
from .headings import COLUMNS, Heading, as_error, understand, words

ERRORS = ("background_error", "efficiency_error")
LEFT_OUT = "left out"
_MEANINGS = [*COLUMNS, "background_variance", "signal_error"]
_NOTHING = ("", "none", "ignore", "skip")


class Naming:
    """Tells what a heading means: what the user says, or else what its words say."""

    least_columns = 2  # in a row that is taken for the header
    may_be_empty = False

    def __init__(self, columns: Mapping[Any, str | None] | None) -> None:
        if not isinstance(columns, Mapping | None):
            raise TypeError(f"columns must be a dict such as {{'N': 'observed'}}, not {columns!r}")
        self._given = {
            _key(key): _checked(key, meaning) for key, meaning in (columns or {}).items()
        }
        self._keys = {_key(key): str(key) for key in columns or {}}

    def heading(self, text: str, place: int | None = None) -> Heading:
        """A column may also be named by its `place`, which the user counts from 1."""
        numbered = None if place is None else f"column {place + 1}"
        key = _key(text) if _key(text) in self._given else numbered
        if key not in self._given:
            return understand(text)
        if (meaning := self._given[key]) is None:
            return Heading(text, LEFT_OUT, is_given=True)
        if meaning.column not in ERRORS:
            return Heading(text, meaning.column, is_given=True)
        written = as_error(text)
        if written.unit in ("percent", "variance") and meaning.unit in ("", "fraction"):
            meaning = meaning._replace(unit=written.unit)
        return meaning._replace(
            text=text,
            source=meaning.source or written.source,
            direction=meaning.direction or written.direction,
            unit=meaning.unit or (written.unit if "rel" in words(text) else ""),
            names_subject=True,
            is_given=True,
        )

    def no_heading(self, path: Path, lines: Sequence[str]) -> ValueError:
        return ValueError(
            f"{path} has no header row that names columns such as {listing(COLUMNS)}; "
            f"say what yours are called, as in {flag(['HEADING'], 'background')}"
        )

    def check(self, where: str, tables: Iterable[Sequence[str]]) -> None:
        """Refuse names that none of the tables' headings has."""
        texts, known = list[str](), set[str]()
        for headings in tables:
            texts += headings
            known |= {*map(_key, headings), *(f"column {k + 1}" for k in range(len(headings)))}
        for key in self._given.keys() - known:
            name = self._keys[key]
            raise ValueError(
                f"{where} has no column {name!r}, which columns (--columns) names"
                f"{suggest(name, texts)}"
            )


def _key(text: Any) -> str:
    return f"column {text}" if isinstance(text, int) else " ".join(str(text).casefold().split())


def _checked(key: Any, meaning: Any) -> Heading | None:
    if meaning is None or meaning is False or str(meaning).strip().casefold() in _NOTHING:
        return None
    if isinstance(meaning, str) and understand(meaning).column in COLUMNS:
        return understand(meaning)
    raise ValueError(
        f"columns (--columns) calls {key!r} {meaning!r}; choose from {listing(_MEANINGS, 20)}, "
        f"or 'none' to leave it out{nearest(str(meaning), _MEANINGS)}"
    )


def flag(headings: Iterable[str], meaning: str) -> str:
    """Return the flag that gives these columns a meaning, as it is typed in a shell."""
    return " ".join(["--columns", *(shlex.quote(f"{text}={meaning}") for text in headings)])
