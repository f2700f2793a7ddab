"""A whole HEPData submission: rounded values, headers in words, and one variable for each axis."""

from __future__ import annotations

import io
import zipfile
from pathlib import Path
from typing import Any

from .._version import __version__
from ..results.printouts.report import as_sentences
from ..results.result import Result
from .choices import Choices
from .hepdata import dump_table, variables_of

_MOST_ROWS = 4000  # in one table: HEPData refuses a file of more than 10 MB


def write_submission(result: Result, path: Path, choices: Choices) -> None:
    import yaml

    conditions = "".join(f" {sentence}" for sentence in as_sentences(result.conditions))
    source = f"{result.title}, computed with hepbelt {__version__}.{conditions}"
    documents: list[dict[str, Any]] = [{"comment": source}]
    tables = (
        (sheet, range(sheet.size)[start : start + _MOST_ROWS])
        for sheet in result.sheets_for_hepdata()
        for start in range(0, sheet.size, _MOST_ROWS)
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, (sheet, rows) in enumerate(tables, 1):
            name = f"table{number}.yaml"
            with io.TextIOWrapper(archive.open(name, "w"), encoding="utf-8") as stream:
                dump_table(stream, *variables_of(sheet, result, choices.labels, rows, rounded=True))
            description = sheet.description or f"{result.title}. {sheet.title}."
            documents.append(
                {
                    "name": f"Table {number}",
                    "description": description + conditions,
                    "keywords": [{"name": "phrases", "values": [sheet.phrase]}],
                    "data_file": name,
                }
            )
        archive.writestr("submission.yaml", yaml.safe_dump_all(documents, sort_keys=False))
