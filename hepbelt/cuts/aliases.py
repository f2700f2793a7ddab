"""Writes out the aliases in a formula, as `TTree::SetAlias` defines them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator

from .parser import MAX_LENGTH, Parsed, Step, parse

# Gives the text for which a name stands, or None if it is no alias.
Lookup = Callable[[str], str | None]


def expand(formula: Parsed, lookup: Lookup) -> Parsed:
    """The steps of an alias take the position of its name."""

    def written_out(step: Step, within: tuple[str, ...]) -> Iterator[Step]:
        name = str(step.value)
        text = lookup(name) if step.kind in ("branch", "size") else None
        if text is None:
            yield step
            return
        if name in within or len(within) > 50:
            formula.fail(step.position, f"the alias {name!r} is defined by itself")
        inner = parse(text, f"{formula.role}: the alias {name!r}").steps
        if step.kind == "size":
            if [part.kind for part in inner] != ["branch"]:
                formula.fail(step.position, f"the alias {name!r} is no collection; use Length$")
            inner = (inner[0]._replace(kind="size"),)
        for part in inner:
            yield from written_out(part._replace(position=step.position), (*within, name))

    steps: list[Step] = []
    for step in formula.steps:
        for part in written_out(step, ()):
            steps.append(part)
            if len(steps) > 10 * MAX_LENGTH:
                formula.fail(step.position, "this is too long once its aliases are written out")
    return dataclasses.replace(formula, steps=tuple(steps))
