"""Chooses a writer by the file's suffix."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from ..results.result import Result
from .choices import Choices as Choices
from .hepdata import write_hepdata
from .latex import write_latex
from .plain import write_csv, write_json
from .root import write_root
from .safely import naming, staged
from .submission import write_submission

_WRITERS = {
    ".root": write_root,
    ".json": write_json,
    ".csv": write_csv,
    ".tex": write_latex,
    ".yaml": write_hepdata,
    ".yml": write_hepdata,
    ".zip": write_submission,
}


def writer_for(path: Path) -> Callable[[Result, Path, Choices], None]:
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"cannot tell the format of {path}; end it in one of {' '.join(_WRITERS)}")
    return _WRITERS[path.suffix.lower()]


def write(result: Result, path: str | os.PathLike[str], overwrite: bool, choices: Choices) -> None:
    target = Path(path).expanduser()
    writer, choices = writer_for(target), choices.checked(result)
    with staged(target, overwrite, result.files) as temporary, naming(target):
        writer(result, temporary, choices)
