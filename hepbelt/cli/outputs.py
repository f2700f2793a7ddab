"""The files that a command writes."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..channels.channel import Channel
from ..messages import warn
from ..plots import figures
from ..plots.pictures import pictures_of, stems_of
from ..progress import progress
from ..results.result import Result
from ..writers.choices import Choices
from ..writers.formats import writer_for
from ..writers.safely import check_target, naming, staged

_LOOK = ("colors", "merge", "log")  # of the pictures of yields
# Flags, and the kinds of output on which they have an effect.
_NEEDS = {
    "plot_format": ["--plots"],
    "strength": ["--plots"],
    "caption": ["--plots"],
    "histograms": [".root"],
    "labels": [".tex", ".zip", "--plots"],
    **{flag: ["--plots"] for flag in _LOOK},
}


def _warn_of_idle_flags(arguments: dict[str, Any]) -> None:
    outputs = {Path(name).suffix.lower() for name in arguments.get("output", [])}
    outputs |= {"--plots"} if "plots" in arguments else set()
    for flag, needed in _NEEDS.items():
        if flag in arguments and outputs.isdisjoint(needed):
            what = " or ".join(n if n == "--plots" else f"-o FILE{n}" for n in needed)
            warn(f"--{flag.replace('_', '-')} has no effect without {what}")


class Outputs:
    """Takes its flags out of the arguments. What can be refused is, before the long part."""

    def __init__(self, arguments: dict[str, Any], inputs: list[str], kind: str) -> None:
        _warn_of_idle_flags(arguments)
        self.paths = [Path(name) for name in dict.fromkeys(arguments.pop("output", []))]
        self.plots = Path(arguments.pop("plots")) if "plots" in arguments else None
        self.overwrite = arguments.pop("overwrite", False)
        self._formats = list(dict.fromkeys(arguments.pop("plot_format", ["png"])))
        self._strength = arguments.pop("strength", False)
        self._caption = arguments.pop("caption", True)
        self._look = {key: arguments.pop(key) for key in _LOOK if key in arguments}
        self._look |= {key: dict(pairs) for key, pairs in self._look.items() if key != "log"}
        self._choices = Choices(
            arguments.pop("histograms", None), dict(arguments.pop("labels", []))
        )
        for path in self.paths:
            writer_for(path)
            check_target(path, self.overwrite, inputs)
        if self.plots is not None:
            figures.require_matplotlib()
            if self.plots.exists() and not self.plots.is_dir():
                raise NotADirectoryError(f"--plots needs a folder, and {self.plots} is a file")
        self._kind = kind
        self.check_plots([])

    def check_plots(self, channels: Sequence[Channel]) -> None:
        """Refuse to replace a picture. Those of channels are known once these have been read."""
        if self.plots is not None and self.plots.exists():
            for stem, suffix in itertools.product(stems_of(self._kind, channels), self._formats):
                check_target(self.plots / f"{stem}.{suffix}", self.overwrite)

    def write(self, result: Result, channels: Sequence[Channel] = ()) -> None:
        """No file is renamed into place until all of them are written."""
        choices = self._choices.checked(result)
        with contextlib.ExitStack() as stack:

            def temporary(path: Path) -> Path:
                return stack.enter_context(staged(path, self.overwrite, result.files))

            for path in self.paths:
                staging = temporary(path)
                with naming(path):
                    writer_for(path)(result, staging, choices)
            if self.plots is None:
                return
            self.plots.mkdir(parents=True, exist_ok=True)
            pictures = []
            processes = {name for y in getattr(result, "yields", {}).values() for name in y.before}
            labels = {name: text for name, text in choices.labels.items() if name in processes}
            look = self._look | {"labels": labels}
            for stem, draw in pictures_of(result, self._strength, look, channels).items():
                names = [self.plots / f"{stem}.{suffix}" for suffix in self._formats]
                pictures.append((draw, {path: temporary(path) for path in names}))
            with progress("plotting", len(pictures), "picture") as advance:
                for draw, paths in pictures:
                    ax = draw(ax=figures.offscreen_axes(), caption=self._caption)
                    for path, staging in paths.items():
                        with naming(path):
                            figures.save(ax, staging)
                    advance(1)
