"""Chooses a writer by the file's suffix."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from ..results.limits import Limits
from .hepdata import write_hepdata
from .latex import write_latex
from .plain import write_csv, write_json
from .root import write_root
from .safely import staged

_WRITERS = {
    ".root": write_root,
    ".json": write_json,
    ".csv": write_csv,
    ".tex": write_latex,
    ".yaml": write_hepdata,
    ".yml": write_hepdata,
}


def writer_for(path: Path) -> Callable[[Limits, Path], None]:
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"cannot tell the format of {path}; end it in one of {' '.join(_WRITERS)}")
    return _WRITERS[path.suffix.lower()]


def write(result: Limits, path: str | os.PathLike[str], overwrite: bool) -> None:
    target = Path(path).expanduser()
    writer = writer_for(target)
    with staged(target, overwrite, result.files) as temporary:
        writer(result, temporary)
