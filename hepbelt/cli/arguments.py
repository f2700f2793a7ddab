"""The command line's arguments and help. A flag that is not given is absent from the result."""

from __future__ import annotations

import argparse
import contextlib
import re
from typing import Any, NoReturn

from .._version import __version__
from ..kernels.one_bin.codes import METHODS, SHAPES
from ..results.settings import OPTIONS
from ..statistics.options import YELLIN
from . import values
from .search_flags import add_combining, add_options, add_points, add_quantity, add_search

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
  hepbelt combine yields.yaml --covariance matrix.yaml --signal signal.csv --asymptotic
  hepbelt combine runs.csv --in-terms-of half-life --unit yr --power -1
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
_REGION = """\
  hepbelt region points.csv --titles 'Coupling' -o region.root --plots plots
  hepbelt region background.json --patch patchset.json --cl 68%,95% --asymptotic
"""
_MEASURE = """\
  hepbelt measure card.txt --plots plots -o fit.root
  hepbelt measure card.txt --strengths 'ggH=ggH*' 'VBF=qqH*' --groups 'theory=pdf*,scale'
"""
_STUDY = """\
  hepbelt study search.toml --truth other.toml --strengths 0 1
"""
_MODEL = """\
  hepbelt model search.toml -o card.txt
  hepbelt model y17=a.txt y18=b.toml -o workspace.json
"""
_FOR_LIMITS = "nuisances asymptotic toys precision seed parameter power_constraint".split()
_GAUSSIAN = """\
  hepbelt gaussian -1.8 1.0
  hepbelt gaussian 1.02 0.05 --lowest 0 --highest 1 --method alternative
"""
_BINOMIAL = """\
  hepbelt binomial 5 20 --cl 68.27%
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        """argparse would take -1e-3 and -inf for flags."""
        super().__init__(*arguments, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Before Python 3.13, argparse loses a `background` that stands behind a flag."""
        parsed, rest = super().parse_known_args(args, namespace)
        if getattr(parsed, "background", "") is None and rest:
            with contextlib.suppress(ValueError):
                parsed.background, rest = float(rest[0]), rest[1:]
        return parsed, rest

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"hepbelt: error: {message} (see '{self.prog} --help')\n")


def _command(
    commands: Any, name: str, summary: str, examples: str, *, for_counts: bool = True
) -> argparse.ArgumentParser:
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
    level = 0.6827 if name in ("measure", "study") else 0.9
    several = "; several, as 0.68,0.9" * (name == "region")
    add(
        "--cl",
        type=values.levels if several else values.fraction,
        help=f"confidence level, as 0.95 or 95%% (default {level}){several}",
    )
    add(
        "--method",
        help=f"{', '.join(METHODS)}. The default, unified, is Feldman-Cousins, "
        f"and may be given as feldman-cousins. combine and scan also take {' and '.join(YELLIN)}",
    )
    if not for_counts:
        return parser
    add(
        "--monotone",
        action=argparse.BooleanOptionalAction,
        help="lengthen intervals as Feldman and Cousins' tables do (known background only)",
    )
    add("--background-shape", metavar="SHAPE", help=f"{', '.join(SHAPES)} (default gaussian)")
    add_options(add, ["efficiency_error"])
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


def _add_other_data(commands: Any) -> None:
    summary = "the interval for a bounded quantity with a Gaussian error"
    add = _command(commands, "gaussian", summary, _GAUSSIAN, for_counts=False).add_argument
    add("measured", type=float, help="the measured value, which may lie outside the bounds")
    add("error", type=float, nargs="?", default=1.0, help="its standard error (default 1)")
    add("--lowest", type=float, help="the least possible value (default 0)")
    add("--highest", type=float, help="the greatest possible value (default inf)")
    summary = "the interval for an efficiency"
    add = _command(commands, "binomial", summary, _BINOMIAL, for_counts=False).add_argument
    add("passed", type=float, help="number of trials that passed")
    add("total", type=float, help="number of all trials")


def _add_searches(commands: Any) -> None:
    limits = _command(commands, "limits", "limits for every bin of a search", _LIMITS)
    add_combining(limits, *(name for name, option in OPTIONS.items() if not option.for_bins))
    add_search(limits)
    combine = _command(commands, "combine", "one limit from all channels of a search", _COMBINE)
    add_combining(combine)
    add_quantity(combine, for_scan=False)
    add_search(combine)

    scan = _command(commands, "scan", "the combined limit at each of many signal points", _SCAN)
    add_combining(scan)
    add_quantity(scan, for_scan=True)
    add_points(scan, for_scan=True)
    add_search(scan, points=True)

    diagnose = _command(
        commands, "diagnose", "the fit: goodness, pulls, impacts, yields", _DIAGNOSE
    )
    diagnose.add_argument(
        "--strength",
        dest="fitted_strength",
        type=values.strength,
        metavar="MU",
        help="of the signal in the fit (default 0), or 'fit'",
    )
    text = "channels that stay out of the fit, and are compared with its prediction"
    diagnose.add_argument("--validation", nargs="+", action="extend", metavar="NAME", help=text)
    add = diagnose.add_argument_group("yields").add_argument
    add("--show-yields", action="store_true", help="also print each process's, with its errors")
    add("--log", action=argparse.BooleanOptionalAction, help="a logarithmic axis in the pictures")
    add("--colors", nargs="+", type=values.label, metavar="PROCESS=COLOR", help="in the pictures")
    add("--merge", nargs="+", type=values.members, metavar="NAME=A,B", help="draw processes as one")
    add_combining(diagnose, "power_constraint")
    add_search(diagnose, limits=False)

    region = _command(commands, "region", "the confidence region among signal points", _REGION)
    add_combining(region, "power_constraint")
    add_points(region, for_scan=False)
    add_search(region, points=True, limits=False)
    measure = _command(commands, "measure", "best fits, with their errors split up", _MEASURE)
    measure.add_argument(
        "--parameters",
        dest="measured",
        nargs="+",
        metavar="NAME",
        help="(default: strengths and free factors)",
    )
    add_combining(measure, *_FOR_LIMITS)
    add_search(measure, limits=False)
    study = _command(commands, "study", "bias, pulls and coverage from pseudo-experiments", _STUDY)
    add = study.add_argument
    add(
        "--strengths",
        dest="true_strengths",
        nargs="+",
        type=float,
        metavar="MU",
        help="the true ones (default 0 1)",
    )
    add(
        "--truth", metavar="FILE", help="the model that the data are drawn from (default: the same)"
    )
    add(
        "--toys", dest="experiments", type=int, metavar="N", help="for each strength (default 1000)"
    )
    add_combining(
        study, "inject", *(name for name in _FOR_LIMITS if name not in ("seed", "parameter"))
    )
    add_search(study, limits=False, has_strengths=True)
    model = _command(
        commands, "model", "print a model, or write it as a datacard or a workspace", _MODEL
    )
    text = "give a datacard a channel for each bin, where that is closer to the model"
    model.add_argument("--exact", action="store_true", help=text)
    add_combining(model, "inject", *_FOR_LIMITS)
    add_search(model, limits=False)


def build_parser() -> argparse.ArgumentParser:
    firsts = [_INTERVAL.splitlines()[1], _BELT.splitlines()[0], _LIMITS.splitlines()[-1]]
    firsts += [_COMBINE.splitlines()[0], _SCAN.splitlines()[0], _DIAGNOSE.splitlines()[0]]
    firsts += [text.splitlines()[0] for text in (_REGION, _MEASURE, _STUDY, _MODEL)]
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
    _add_other_data(commands)
    _add_searches(commands)
    return parser
