"""The command line's arguments and help. A flag that is not given is absent from the result."""

from __future__ import annotations

import argparse
import contextlib
from typing import Any, NoReturn

from .._version import __version__
from ..kernels.one_bin.codes import METHODS, SHAPES
from ..statistics.options import parse_fraction

_INTERVAL = """\
  hepbelt interval 6 3.0
  hepbelt interval 6 3.0 --background-error 1 --cl 95% --method alternative
  hepbelt interval 5 --sideband 3 0.5 --efficiency-error 10%
"""
_BELT = """\
  hepbelt belt 3.0 --background-error 0 1 1.8 -o belt.png
  hepbelt belt 3.0 --background-error 1 --coverage --repeat -o coverage.png
"""
_LIMITS = """\
  hepbelt limits shapes.root --observed '{channel}/data_obs' \\
      --background '{channel}/ttbar' '{channel}/wjets' -o limits.root
  hepbelt limits counts.csv -o limits.tex
  hepbelt limits search.toml -o limits.root --plots plots/
"""
_COMBINE = """\
  hepbelt combine search.toml -o combined.root
  hepbelt combine counts.csv --correlation 0.5
  hepbelt combine card.txt --method cls --cl 95%
  hepbelt combine background.json --patch signal.json --method cls --cl 95% --asymptotic
"""
_SCAN = """\
  hepbelt scan card.txt --mass 200 400 800 --method cls --cl 95% --plots plots/
  hepbelt scan shapes.root --observed '{channel}/data' --background '{channel}/top' \\
      --signal '{channel}/signal_{point}' --cross-sections theory.csv -o scan.root
  hepbelt scan background.json --patch patchset.json --asymptotic --workers 4
"""
_DIAGNOSE = """\
  hepbelt diagnose card.txt --plots plots
  hepbelt diagnose search.toml --blind-channels 'SR*' -o check.root
  hepbelt diagnose background.json --patch signal.json --strength fit --asymptotic
"""


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Before Python 3.13, argparse loses a `background` that stands behind a flag."""
        parsed, rest = super().parse_known_args(args, namespace)
        if getattr(parsed, "background", "") is None and rest:
            with contextlib.suppress(ValueError):
                parsed.background, rest = float(rest[0]), rest[1:]
        return parsed, rest

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"hepbelt: error: {message} (see '{self.prog} --help')\n")


def _fraction(text: str) -> float:
    try:
        return parse_fraction(text, "the value")
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _fraction_or_name(text: str) -> float | str:
    return _fraction(text) if text.endswith("%") else _number_or_name(text)


def _normalization(text: str) -> tuple[str, float]:
    process, _, error = text.rpartition("=")
    if not process:
        raise argparse.ArgumentTypeError(f"write PROCESS=ERROR, such as ttbar=0.06, not {text!r}")
    return process, _fraction(error)


def _label(text: str) -> tuple[str, str]:
    name, separator, label = text.partition("=")
    if not separator:
        raise argparse.ArgumentTypeError(f"write NAME=LATEX, such as 'mm=$\\mu\\mu$', not {text!r}")
    return name, label


def _fixed(text: str) -> tuple[str, float | None]:
    name, _, value = text.rpartition("=")
    try:
        return (name, float(value)) if name else (text, None)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write NAME or NAME=NUMBER, not {text!r}") from None


def _strength(text: str) -> float | None:
    if isinstance(value := _number_or_name(text), str) and text.lower() not in (
        "fit",
        "free",
        "none",
    ):
        raise argparse.ArgumentTypeError(f"write a number, or 'fit', not {text!r}")
    return value if isinstance(value, float) else None


def _command(commands: Any, name: str, summary: str, examples: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"examples:\n{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,  # an abbreviation could break when a flag is added
    )
    add = parser.add_argument_group("construction").add_argument
    add("--cl", type=_fraction, help="confidence level, as 0.95 or 95%% (default 0.9)")
    add(
        "--method",
        help=f"{', '.join(METHODS)}. The default, unified, is Feldman-Cousins, "
        "and may be given as feldman-cousins",
    )
    add(
        "--monotone",
        action=argparse.BooleanOptionalAction,
        help="lengthen intervals as Feldman and Cousins' tables do (known background only)",
    )
    add("--background-shape", metavar="SHAPE", help=f"{', '.join(SHAPES)} (default gaussian)")
    add(
        "--efficiency-error",
        type=_fraction,
        metavar="ERROR",
        help="relative error on the signal efficiency, up to 0.5 or 50%%",
    )
    return parser


def _add_background(add: Any) -> None:
    add("background", type=float, nargs="?", default=None, help="expected background")
    add(
        "--sideband",
        type=float,
        nargs=2,
        metavar=("COUNT", "FACTOR"),
        help="the background, or a further one, from a sideband's count and its transfer factor",
    )


def _add_interval(commands: Any) -> None:
    add = _command(commands, "interval", "the interval for one count", _INTERVAL).add_argument
    add("observed", type=float, help="number of events seen")
    _add_background(add)
    add("--background-error", type=float, metavar="ERROR", help="its absolute error (default 0)")


def _add_belt(commands: Any) -> None:
    add = _command(commands, "belt", "tabulate or draw confidence belts", _BELT).add_argument
    _add_background(add)
    add("--background-error", type=float, nargs="+", metavar="ERROR", help="one belt for each")
    add("-o", "--output", metavar="FILE", help="picture to write: .png, .pdf or .svg")
    add("--overwrite", action="store_true", help="replace the picture if it exists")
    add("--mu-max", type=float, metavar="MU", help="largest mean signal in the picture")
    add("--coverage", action="store_true", help="draw the coverage instead of the belt")
    add("--true-background", type=float, metavar="B", help="coverage at this fixed background")
    add("--repeat", action="store_true", help="coverage when the background is measured anew too")


def _add_combining(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("combining").add_argument
    add("--nuisances", metavar="HOW", help="average or profile (default: by the kind of input)")
    add("--asymptotic", action=argparse.BooleanOptionalAction, help="formulas instead of sampling")
    add(
        "--correlation",
        type=_fraction_or_name,
        metavar="MATRIX",
        help="of the background errors: one number, FILE.csv or FILE.root:TH2",
    )
    add("--covariance", metavar="MATRIX", help="replaces the background errors; read likewise")
    add(
        "--fix",
        nargs="+",
        action="extend",
        type=_fixed,
        metavar="NAME[=VALUE]",
        help="take parameters out of the fit, by name, pattern or group; '*' fixes all",
    )
    add("--inject", type=float, metavar="MU", help="in place of the data, expect this strength")
    add("--precision", type=_fraction, help="relative error allowed for sampling (default 1%%)")
    add("--seed", type=int, help="of the sampling (default 0)")


def _add_scanning(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "scanning",
        "The points come from {point} in --signal, --patch or the file's name, from several\n"
        "files or masses, from a table's column 'point', or from a patchset.",
    ).add_argument
    add("--cross-sections", metavar="FILE", help="a CSV file with the nominal one of each point")
    add("--unit", help="of the cross sections, such as pb, if the file names none")
    add("--titles", nargs="+", metavar="TITLE", help="of a point's coordinates, such as 'm [GeV]'")
    add("--checkpoint", metavar="FILE", help="keeps finished points (default: beside the output)")


def _add_search(
    parser: argparse.ArgumentParser, points: bool = False, *, limits: bool = True
) -> None:
    parser.add_argument(
        "file",
        nargs="*" if points else "?",
        help="histograms (.root), a table, a datacard, a workspace or a search (.toml)",
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument("--channels", **several, metavar="NAME", help="keep only these channels")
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
    add("--signal", **several, metavar="NAME", help="the signal, for limits on its strength")
    add("--variations", metavar="PATTERN", help="such as '{nominal}_{source}{direction}'")
    add(
        "--normalization-errors",
        **several,
        type=_normalization,
        metavar="PROCESS=ERROR",
        help="relative errors, such as ttbar=0.06 wjets=30%%",
    )
    for flag, kind, word in (
        ("--background-error", _number_or_name, "absolute"),
        ("--relative-error", _fraction_or_name, "relative"),
    ):
        add(flag, type=kind, metavar="ERROR", help=f"a further {word} error: a number or a NAME")
    add("--stat-error", metavar="RULE", help="auto (the default), poisson or none")
    add("--rebin", nargs="+", type=_number_or_name, metavar="EDGE", help="edges to keep, or 'sum'")
    add(
        "--flow",
        action=argparse.BooleanOptionalAction,
        help="add the underflow and overflow to the end bins",
    )

    add = parser.add_argument_group("counts table").add_argument
    add(
        "--encoding", metavar="NAME", help="code page of a file that is not Unicode, such as cp1252"
    )
    add("--decimal", metavar="MARK", help="'.' or ',', where the file leaves it in doubt")
    add("--sheet", metavar="NAME", help="the sheet of a workbook that has several tables")

    add = parser.add_argument_group("datacard or workspace").add_argument
    add("--mass", **(several if points else {}), type=_number_or_name, help="what $MASS stands for")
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
        type=_label,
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


def build_parser() -> argparse.ArgumentParser:
    firsts = [_INTERVAL.splitlines()[1], _BELT.splitlines()[0], _LIMITS.splitlines()[-1]]
    firsts += [_COMBINE.splitlines()[0], _SCAN.splitlines()[0], _DIAGNOSE.splitlines()[0]]
    parser = _Parser(
        prog="hepbelt",
        description="Exact confidence intervals for counts with an uncertain background.",
        epilog="\n".join(["examples:", *firsts]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"hepbelt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_interval(commands)
    _add_belt(commands)
    _add_search(_command(commands, "limits", "limits for every bin of a search", _LIMITS))
    combine = _command(commands, "combine", "one limit from all channels of a search", _COMBINE)
    _add_combining(combine)
    _add_search(combine)
    scan = _command(commands, "scan", "the combined limit at each of many signal points", _SCAN)
    _add_combining(scan)
    _add_scanning(scan)
    _add_search(scan, points=True)
    diagnose = _command(
        commands, "diagnose", "the fit: goodness, pulls, impacts, yields", _DIAGNOSE
    )
    diagnose.add_argument(
        "--strength",
        dest="fitted_strength",
        type=_strength,
        metavar="MU",
        help="of the signal in the fit (default 0), or 'fit'",
    )
    _add_combining(diagnose)
    _add_search(diagnose, limits=False)
    return parser
