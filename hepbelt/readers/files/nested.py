"""JSON, TOML and YAML, with a limit on how deeply they nest."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Callable, Mapping
from typing import Any

# A workspace has nine levels. Python's recursion gives out at a few hundred.
MOST_LEVELS = 100
_DOTTED_KEY = re.compile(
    rf"(?:\.[ \t]*+(?:[\w-]++|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+){{{MOST_LEVELS}}}"
)


def _too_deep(origin: object) -> ValueError:
    return ValueError(f"{origin} is nested more than {MOST_LEVELS} levels deep")


def check_depth(content: Any, origin: object) -> None:
    level: list[Any] = [[content]]
    for _ in range(MOST_LEVELS):
        members = (c.values() if isinstance(c, Mapping) else c for c in level if c)
        level = [m for some in members for m in some if isinstance(m, dict | list)]
        if not level:
            return
    raise _too_deep(origin)


def _parsed(parse: Callable[[str], Any], text: str, origin: object) -> Any:
    try:
        content = parse(text)
    except RecursionError:
        raise _too_deep(origin) from None
    check_depth(content, origin)
    return content


def parse_json(text: str, origin: object) -> Any:
    return _parsed(json.loads, text, origin)


def parse_toml(text: str, origin: object) -> Any:
    if _DOTTED_KEY.search(text):  # the parser takes time as the square of such a key's length
        raise _too_deep(origin)
    return _parsed(tomllib.loads, text, origin)


def parse_yaml(text: str, origin: object) -> Any:
    """Every value stays text. YAML would take a name such as 010 or no for something else."""
    import yaml

    loader, depth = getattr(yaml, "CBaseLoader", yaml.BaseLoader), 0
    try:
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MOST_LEVELS:
                raise _too_deep(origin)
        return yaml.load(text, loader)
    except yaml.YAMLError as error:
        problem = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise ValueError(f"{origin} is not one table in YAML: {problem}") from None
