"""The histograms of a datacard."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...histograms.axes import Axis
from ...histograms.binned import inner
from ...messages import suggest
from ...results.sheets.sheet import Histogram
from ...statistics.inputs import Floats
from ..files.root import is_url, open_root
from ..histograms.files import HistogramFile
from .header import Header, Line

ONLY_TH1 = "only TH1 shapes are supported. State a parametric model as a Spectrum (docs/spectra.md)"


class Shape(NamedTuple):
    """As Combine takes it: by bin number, without underflow and overflow, in single precision."""

    origin: str
    axis: Axis
    values: Floats
    errors: Floats


class Shapes:
    """`opened` keeps the files open, and the histograms that were read, for further masses."""

    def __init__(self, header: Header, mass: str | None, opened: ShapeFiles) -> None:
        self._lines, self._mass, self._opened = header.shapes, mass, opened
        self.files: set[str] = set()
        self._locations: dict[str, str] = {}

    def line(self, channel: str, process: str) -> Line | None:
        """None in a counting channel."""
        keys = (channel, process), (channel, "*"), ("*", process), ("*", "*")
        line = next((self._lines[key] for key in keys if key in self._lines), None)
        return None if line is None or line.words[3] == "FAKE" else line

    def has(self, channel: str, process: str, systematic: str | None = None) -> bool:
        line = self.line(channel, process)
        if line is None or (systematic is not None and len(line.words) < 6):
            return False
        file, key = self._locate(line, channel, process, systematic)
        return key in file or (systematic is None and ":" in key)

    def read(self, channel: str, process: str, systematic: str | None = None) -> Shape:
        line = self.line(channel, process)
        assert line is not None
        if systematic is not None and len(line.words) < 6:
            raise line.error(f"this names no varied histograms, which {systematic!r} needs")
        file, key = self._locate(line, channel, process, systematic)
        if key not in file:
            head = key.partition(":")[0]
            if ":" in key and head in file:
                raise line.error(f"{head!r} is a {file.classes[head]}; {ONLY_TH1}")
            raise line.error(
                f"{file.location} has no histogram {key!r}{suggest(key, file.classes)}"
            )
        try:
            return self._opened.shape(file, key)
        except ValueError as error:
            raise line.error(str(error)) from None

    def _locate(
        self, line: Line, channel: str, process: str, systematic: str | None
    ) -> tuple[HistogramFile, str]:
        words = {
            "PROCESS": process,
            "CHANNEL": channel,
            "SYSTEMATIC": systematic,
            "MASS": self._mass,
        }

        def replace(match: re.Match[str]) -> str:
            if (word := words.get(match[1])) is not None:
                return word
            advice = "give it with mass (--mass)" if match[1] == "MASS" else "it is not supported"
            raise line.error(f"there is no value for {match[0]}; {advice}")

        texts = line.words[3], line.words[4 if systematic is None else 5]
        name, key = (re.sub(rf"\$({'|'.join(words)}|\w+)", replace, text) for text in texts)
        location = self._locations.get(name) or self._find(name, line.path.parent)
        try:
            return self._opened.file(location), key.lstrip("/")
        except OSError as error:
            raise type(error)(f"{line.place}: {error}") from None

    def _find(self, name: str, folder: Path) -> str:
        """Combine looks in the working folder too."""
        is_elsewhere = is_url(name) or (Path(name).exists() and not (folder / name).exists())
        location = self._locations[name] = name if is_elsewhere else str(folder / name)
        self.files.add(location if is_url(location) else str(Path(location).absolute()))
        return location


class ShapeFiles(contextlib.AbstractContextManager["ShapeFiles"]):
    def __init__(self) -> None:
        self._files: dict[str, tuple[HistogramFile, contextlib.ExitStack]] = {}
        self._shapes: dict[tuple[str, str], Any] = {}
        self._used: set[Any] = set()

    def __exit__(self, *_: object) -> None:
        self._used.clear()
        self.forget_unused()

    def forget_unused(self) -> None:
        """Keeps what was asked for since the last call: the backgrounds, over many masses."""
        for location in self._files.keys() - self._used:
            self._files.pop(location)[1].close()
        self._shapes = {key: shape for key, shape in self._shapes.items() if key in self._used}
        self._used.clear()

    def file(self, location: str) -> HistogramFile:
        if location not in self._files:
            with contextlib.ExitStack() as stack:
                file = HistogramFile(location, stack.enter_context(open_root(location)), None)
                self._files[location] = file, stack.pop_all()
        self._used.add(location)
        return self._files[location][0]

    def shape(self, file: HistogramFile, key: str) -> Shape:
        if (file.location, key) not in self._shapes:
            histogram, *others = file.read(key)
            if others or len(histogram.axes) > 1:
                raise ValueError(f"{histogram.origin} is no TH1; only TH1 shapes are supported")
            values = inner(histogram.values).astype(np.float32).astype(np.float64)
            if not np.isfinite(values).all():
                raise ValueError(
                    f"{histogram.origin} is not finite in bin {np.isfinite(values).argmin()}"
                )
            variances = values if histogram.variances is None else inner(histogram.variances)
            shape = Shape(histogram.origin, histogram.axes[0], values, np.sqrt(np.abs(variances)))
            self._shapes[file.location, key] = shape
        self._used.add((file.location, key))
        found: Shape = self._shapes[file.location, key]
        return found


class ShapesInMemory(ShapeFiles):
    """The histograms of a card that is yet to be written, as they would be read."""

    def __init__(self, histograms: Mapping[str, Histogram]) -> None:
        self._histograms = histograms

    def file(self, location: str) -> Any:
        return self._histograms

    def shape(self, file: Any, key: str) -> Shape:
        (axis,), values, errors, _ = self._histograms[key]
        values = values.astype(np.float32).astype(np.float64)
        return Shape(key, axis, values, 0.0 * values if errors is None else errors)
