"""The flags of the commands that read a search."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

from ..results.settings import OPTIONS
from . import values

# How argparse reads each kind of option.
_KINDS: dict[str, dict[str, Any]] = {
    "switch": {"action": argparse.BooleanOptionalAction},
    "fraction": {"type": values.fraction},
    "number": {"type": float},
    "integer": {"type": int},
    "matrix": {"type": values.fraction_or_name},
    "values": {"nargs": "+", "action": "extend", "type": values.fixed},
}


def add_options(add: Any, names: Iterable[str]) -> None:
    for name in names:
        kind, _, text, metavar, _ = OPTIONS[name]
        keywords = _KINDS.get(kind, {}) | ({"metavar": metavar} if metavar else {})
        add(f"--{name.replace('_', '-')}", help=text.replace("%", "%%"), **keywords)


def add_combining(parser: argparse.ArgumentParser, *left_out: str) -> None:
    """Every command has the flag for `efficiency_error` already."""
    names = (name for name in OPTIONS if name not in ("efficiency_error", *left_out))
    add_options(parser.add_argument_group("combining").add_argument, names)


def add_quantity(parser: argparse.ArgumentParser, *, for_scan: bool) -> None:
    add = parser.add_argument_group(
        "another quantity", "It is FACTOR * strength**POWER, such as a half-life with --power -1."
    ).add_argument
    add("--in-terms-of", metavar="NAME", help="give the limits on this quantity")
    add("--unit", help="its unit" + ", or else that of the cross sections" * for_scan)
    add("--factor", type=float, help="its value at a strength of 1 (default 1)")
    add("--power", type=float, help="0.5 for a coupling, -1 for a half-life (default 1)")


def add_points(parser: argparse.ArgumentParser, *, for_scan: bool) -> None:
    add = parser.add_argument_group(
        "points",
        "The points come from {point} in --signal, --patch or the file's name, from several\n"
        "files or masses, from a table's column 'point', or from a patchset.",
    ).add_argument
    add("--titles", nargs="+", metavar="TITLE", help="of a point's coordinates, such as 'm [GeV]'")
    if for_scan:
        add("--look-elsewhere", action="store_true", help="also give the global p-value")
        add(
            "--cross-sections", metavar="FILE", help="a CSV file with the nominal one of each point"
        )
        add(
            "--checkpoint",
            metavar="FILE",
            help="keeps finished points (default: beside the output)",
        )
    else:
        add("--expected-at", metavar="POINT", help="of the sensitivity (default: no signal)")


def add_search(
    parser: argparse.ArgumentParser,
    points: bool = False,
    *,
    limits: bool = True,
    has_strengths: bool = False,
) -> None:
    parser.add_argument(
        "file",
        nargs="*",
        help="histograms (.root), a table, a datacard, a workspace or a search (.toml). Several "
        "are joined, as in y17=a.txt y18=b.toml",
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument("--channels", **several, metavar="NAME", help="keep only these channels")
    if not points:
        parser.add_argument("--at", metavar="POINT", help="choose one of several signal points")
    named = [("--strengths", "'ggH=ggH*', or 'channels'"), ("--groups", "'theory=pdf*,scale'")]
    for flag, example in named[has_strengths:]:
        text = f"name {flag[2:]}, each with its members, as in {example}"
        parser.add_argument(flag, **several, type=values.members, metavar="NAME=A,B", help=text)
    parser.add_argument(
        "--blind", action="store_true", help="do not read the data: expected limits only"
    )

    parser.add_argument(
        "--blind-channels", **several, metavar="NAME", help="the same for these names or patterns"
    )
    add = parser.add_argument_group(
        "histograms",
        "A NAME may hold {channel}, and may have its own file: data.root:{channel}/data",
    ).add_argument
    add("--observed", **several, metavar="NAME", help="the data; leave it out to blind")
    add("--background", **several, metavar="NAME", help="the backgrounds, which are summed")
    add(
        "--signal",
        **several,
        metavar="NAME",
        help="the signal; for a table, a second table or a number for each bin",
    )
    add("--variations", metavar="PATTERN", help="such as '{nominal}_{source}{direction}'")
    add(
        "--normalization-errors",
        **several,
        type=values.normalization,
        metavar="PROCESS=ERROR",
        help="relative errors, such as ttbar=0.06 wjets=30%%",
    )
    for flag, word in (("--background-error", "absolute"), ("--relative-error", "relative")):
        text = f"a further {word} error: a number, a NAME, or by channel as 'SR*=0.2,CR=0.05'"
        add(flag, type=values.error, metavar="ERROR", help=text)
    add("--stat-error", metavar="RULE", help="auto (the default), poisson or none")
    add(
        "--rebin",
        nargs="+",
        type=values.number_or_name,
        metavar="EDGE",
        help="edges to keep, 'sum' or 'auto'",
    )
    add(
        "--flow",
        action=argparse.BooleanOptionalAction,
        help="add the underflow and overflow to the end bins",
    )

    add = parser.add_argument_group("counts table").add_argument
    add(
        "--encoding", metavar="NAME", help="code page of a file that is not Unicode, such as cp1252"
    )
    add(
        "--columns",
        **several,
        type=values.column,
        metavar="HEADING=MEANING",
        help="what columns mean, such as N=observed 'syst (%%)=efficiency_error' notes=none",
    )
    add("--decimal", metavar="MARK", help="'.' or ',', where the file leaves it in doubt")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the number of a LaTeX tabular")

    add = parser.add_argument_group("datacard or workspace").add_argument
    add(
        "--mass",
        **(several if points else {}),
        type=values.number_or_name,
        help="what $MASS stands for",
    )
    add("--patch", **several, metavar="FILE", help="JSON patches, or PATCHSET.json:NAME")
    add("--measurement", metavar="NAME", help="of the workspace (default: the first)")

    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        action="append",
        metavar="FILE",
        help=".root, .json, .csv, .tex, or .yaml or .zip for HEPData; may be repeated",
    )
    add("--plots", metavar="DIR", help="write the pictures to this folder")
    add("--plot-format", **several, choices=["png", "pdf", "svg"], help="(default png)")
    add("--caption", metavar="TEXT", help="of the pictures, in place of ours; '' for none")
    if limits:
        add("--strength", action="store_true", help="draw limits on the signal strength")
    add(
        "--histograms",
        nargs="*",
        metavar="FIELD",
        help="the fields that a .root file has as histograms too (default: all; none if empty)",
    )
    add(
        "--labels",
        **several,
        type=values.label,
        metavar="NAME=LATEX",
        help="LaTeX for a channel, bin or point in .tex and .zip files",
    )
    add("--write-workspace", metavar="FILE", help="also write the channels as a pyhf workspace")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("--show-errors", action="store_true", help="also print the errors, source by source")

    add = parser.add_argument_group("running").add_argument
    add(
        "--workers",
        type=int,
        metavar="N",
        help="threads for limits; processes for ntuples and points",
    )
    add("--scheduler", metavar="ADDRESS", help="a dask cluster for ntuples, toys or points")
