"""What a writer may be told besides the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..messages import check_choice, suggest
from ..results.result import Result


class Choices(NamedTuple):
    """The keywords of `Result.write`."""

    histograms: Sequence[str] | None
    labels: Mapping[str, str]

    def checked(self, result: Result) -> Choices:
        fields = [self.histograms] if isinstance(self.histograms, str) else self.histograms
        if fields and not result.histogram_fields():
            raise ValueError(
                f"histograms (--histograms) chooses among the fields of limits by bin or of a "
                f"scan, and has no meaning for a {result.kind}"
            )
        for field in fields or ():
            check_choice("field in histograms", field, result.histogram_fields())
        labels = {str(name): str(label) for name, label in self.labels.items()}
        known = {name for names in result.row_names() for name in names} if labels else set()
        known.update(getattr(result, "titles", ()))
        for name in labels.keys() - known:
            raise ValueError(f"labels names {name!r}, which no row has{suggest(name, known)}")
        return Choices(None if fields is None else list(dict.fromkeys(fields)), labels)
