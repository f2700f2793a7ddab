"""The one step that turns processes into a channel. Every histogram and ntuple reader uses it."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import math
import numbers
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...histograms.binned import Binned, Merger, add_up, align, in_bins_of, is_weighted
from ...histograms.contents import Bins
from ...messages import check_choice, listing, nearest, suggest, warn
from ...statistics.inputs import Floats, as_floats, check
from ...statistics.options import parse_fraction
from ..composition import Composition, Process, Shift, normalization_source, paired, summed_shifts
from ..names import choose, matches, unused_name
from .variation_names import Variation, lists_variations

STAT_ERRORS = ("auto", "poisson", "none")
_LEAST_SIMULATED = 10.0 - 1e-9  # events that a bin stands for with rebin="auto", less rounding
GIVEN_ERRORS = ("background_error", "relative_error")
Variations = Mapping[Variation, Binned]


class Stack(Mapping[Variation, Binned]):
    """Variations in one array, with a row for each. That is far quicker than one by one."""

    def __init__(self, nominal: Binned, labels: Mapping[Variation, str], values: Floats) -> None:
        self.nominal, self._labels, self.array = nominal, labels, values

    def __iter__(self) -> Iterator[Variation]:
        return iter(self._labels)

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, variation: Variation) -> Binned:
        origin = f"{self.nominal.origin} under {self._labels[variation]!r}"
        values = self.array[list(self._labels).index(variation)]
        return Binned(origin, self.nominal.axes, values, scale=self.nominal.scale)


class _Moves(NamedTuple):
    """What the variations of a part add to its nominal, with a row for each."""

    variations: Sequence[Variation]
    amounts: Floats


@dataclasses.dataclass(frozen=True)
class Part:
    """One histogram of a background `process` or of the signal, with its variations.

    That of a sideband holds its counts, and has the transfer factor as its scale.
    """

    process: str
    nominal: Binned
    variations: Variations = dataclasses.field(default_factory=dict)
    sideband: bool = False


@dataclasses.dataclass
class Assembler:
    """The rules for errors and bins. It gathers its warnings, to give each kind once."""

    normalization_errors: Mapping[str, float] | None = None
    background_error: Any = None
    relative_error: Any = None
    stat_error: str = "auto"
    rebin: Any = None
    flow: bool = False

    @classmethod
    def of(cls, function: str, rules: Mapping[str, Any]) -> Assembler:
        """Return the one for the further keywords that a public function was given."""
        known = [field.name for field in dataclasses.fields(cls)]
        for key in rules.keys() - known:
            raise TypeError(f"{function} has no option {key!r}{nearest(key, known)}")
        return cls(**rules)

    def __post_init__(self) -> None:
        check_choice("stat_error", self.stat_error, STAT_ERRORS)
        if not isinstance(self.flow, bool | np.bool_):
            raise TypeError(f"flow must be True or False, not {self.flow!r}")
        for rebin in self.rebin.values() if isinstance(self.rebin, Mapping) else [self.rebin]:
            if isinstance(rebin, str):
                check_choice("rebin", rebin, ["sum", "auto"])
        if not isinstance(self.normalization_errors, Mapping | None):
            raise TypeError("normalization_errors must map process names to relative errors")
        # The categories of an axis may be integers.
        self.normalization_errors = {
            str(k): v for k, v in (self.normalization_errors or {}).items()
        }
        if isinstance(self.rebin, Mapping):
            self.rebin = {str(name): edges for name, edges in self.rebin.items()}
        for process, error in (self.normalization_errors or {}).items():
            check_number(f"the normalization error of {process!r}", error)
        self._notes: dict[str, dict[str, None]] = collections.defaultdict(dict)

    def check_names(self, processes: Collection[str], channels: Collection[str]) -> None:
        """Refuse a rule for a process or a channel that does not exist."""
        for argument, names, known, kind in (
            ("normalization_errors", self.normalization_errors, processes, "background"),
            ("rebin", self.rebin, channels, "channel"),
        ):
            for name in names if isinstance(names, Mapping) else ():
                if name not in known:
                    hint = suggest(str(name), known)
                    raise ValueError(f"{argument} names {name!r}, which is not a {kind}{hint}")
        for argument in GIVEN_ERRORS:
            if isinstance(given := getattr(self, argument), Mapping):
                choose(list(map(str, given)), channels, "channel", argument)

    def _in_channel(self, argument: str, channel: str) -> Any:
        """Return an error that may be given by channel. A name outranks a pattern."""
        if not isinstance(given := getattr(self, argument), Mapping):
            return given
        errors = {str(pattern): error for pattern, error in given.items()}
        fitting = [channel] if channel in errors else [p for p in errors if matches(p, [channel])]
        if any(not np.array_equal(errors[pattern], errors[fitting[0]]) for pattern in fitting):
            raise ValueError(
                f"{argument} gives channel {channel!r} different errors, under {listing(fitting)}"
            )
        error = errors[fitting[0]] if fitting else None
        return (
            parse_fraction(error, f"{argument} of {channel!r}") if isinstance(error, str) else error
        )

    def note(self, message: str, subject: str) -> None:
        """Add a subject to the warning `message`, which has a `{}` for all of them."""
        self._notes[message][subject] = None

    def give_warnings(self) -> None:
        for message, subjects in self._notes.items():
            more = f" and {len(subjects) - 5} more" if len(subjects) > 5 else ""
            warn(message.replace("{}", ", ".join(list(subjects)[:5]) + more, 1))

    def assemble(
        self,
        name: str,
        observed: Sequence[Binned],
        background: Sequence[Part],
        signal: Sequence[Part] = (),
        error_histograms: Mapping[str, Binned] | None = None,
    ) -> dict[str, Any]:
        """The arguments of a `Channel`: merge the bins, and then add the errors in quadrature.

        No `observed` means blinded. `error_histograms` holds `background_error` or
        `relative_error` where that is a histogram.
        """
        observed = [in_bins_of(histogram, background[0].nominal) for histogram in observed]
        bins = self._bins(name, observed, background)
        nominals = [bins.contents(part.nominal) for part in background]
        total = add_up(nominals)
        counts = add_up(bins.counts(histogram) for histogram in observed) if observed else None
        self._note_weighted(observed)
        self._note_flow(name, counts, total, bins.merge)
        sidebands, moved = _sidebands(background, bins), _shifts(background, nominals, bins)
        # A sideband counts as one event more than it holds, whichever bins were merged.
        merged = bins.merge(total) + sum(factor for _, factor in sidebands)
        processes, variances = {}, {}
        if self.stat_error != "none":
            simulated = ((i, part) for i, part in enumerate(background) if not part.sideband)
            variances = {i: self._variance(part.nominal, bins) for i, part in simulated}
        for process in dict.fromkeys(part.process for part in background):
            indices = [i for i, part in enumerate(background) if part.process == process]
            counted = [(n, np.full_like(n, t)) for (p, t), n in sidebands.items() if p == process]
            errors = None
            if filled := [variances[i] for i in indices if i in variances]:
                errors = np.sqrt(bins.merge(add_up(filled)))
            processes[process] = Process(
                bins.merge(add_up(nominals[i] for i in indices)) + sum(t for _, t in counted),
                _summed([moved[i] for i in indices], bins),
                (self.normalization_errors or {}).get(process, 0.0),
                tuple(counted),
                errors,
            )

        sources, shifts, common = {}, {}, {}
        if variances:
            sources["statistical"] = np.sqrt(bins.merge(add_up(variances.values())))
        if sidebands:
            sources["sideband"] = np.sqrt(sum(t * t * (n + 1) for (_, t), n in sidebands.items()))
        for process, error in (self.normalization_errors or {}).items():
            if process in processes:
                shift, source = error * processes[process].yields, normalization_source(process)
                shifts[source], sources[source] = Shift(shift, -shift), np.abs(shift)
        for argument in GIVEN_ERRORS:
            histogram = (error_histograms or {}).get(argument)
            given = self._in_channel(argument, name) if histogram is None else histogram
            if given is not None:
                sources[argument] = self._given_error(argument, given, total, merged, bins)
                if histogram is not None or argument == "relative_error":
                    common[argument] = sources[argument]
        for source, both in _summed(moved, bins).items():
            if source in shifts:
                raise ValueError(
                    f"channel {name!r} has a variation {source!r}, which is also what a "
                    "normalization error is called; rename the variation"
                )
            shifts[source] = both
            sources[f"variation {source}" if source in sources else source] = both.size

        signals = self._signals(signal, bins, processes)
        return {
            "name": name,
            "observed": None if counts is None else bins.merge(counts),
            "background": merged,
            "background_error": np.sqrt(sum(error * error for error in sources.values())),
            "signal": add_up(process.yields for process in signals.values()) if signal else None,
            "axes": bins.merge.axes,
            "error_sources": sources,
            "sidebands": as_one_sideband([(n, t) for (_, t), n in sidebands.items()]),
            "composition": Composition(
                processes,
                shifts,
                summed_shifts(signals),
                common,
                signals or None,
                _one_sided([*background, *signal]),
            ),
        }

    def _signals(
        self, parts: Sequence[Part], bins: Bins, backgrounds: Collection[str]
    ) -> dict[str, Process]:
        signals = {}
        for name in dict.fromkeys(part.process for part in parts):
            some = [part for part in parts if part.process == name]
            nominals, errors = [bins.contents(part.nominal) for part in some], None
            aligned = [align(part.nominal, bins.reference) for part in some]
            variances = [h.variances * h.scale**2 for h in aligned if h.variances is not None]
            if self.stat_error == "poisson":
                variances = [self._variance(part.nominal, bins) for part in some]
            if len(variances) == len(some) and self.stat_error != "none":
                errors = np.sqrt(np.nan_to_num(bins.merge(add_up(variances))).clip(0.0))
            shifts = _summed(_shifts(some, nominals, bins), bins)
            process = Process(bins.merge(add_up(nominals)), shifts, errors=errors)
            signals[unused_name(name or "signal", backgrounds)] = process
        return signals

    def _bins(self, name: str, observed: Sequence[Binned], background: Sequence[Part]) -> Bins:
        candidates = [*observed, *(part.nominal for part in background)]
        reference = max(candidates, key=lambda h: sum(a.is_categorical for a in h.axes))
        for axis in reference.axes:
            if lists_variations(axis.labels or ()):
                raise ValueError(
                    f"the categories {listing(axis.labels or ())} of {reference.origin} are "
                    "variations, which are no bins and must not be summed; use from_hist, and "
                    f"name the axis {axis.name!r} as variation_axis"
                )
        rebin = self.rebin.get(name) if isinstance(self.rebin, Mapping) else self.rebin
        if isinstance(rebin, str) and rebin == "auto":
            rebin = self._filled_edges(
                Bins(reference, Merger(reference, None, self.flow)), background
            )
        return Bins(reference, Merger(reference, rebin, self.flow))

    def _filled_edges(self, bins: Bins, background: Sequence[Part]) -> list[float] | None:
        """Merge from the high end down. What is left at the low end joins its neighbour."""
        if len(bins.reference.axes) > 1:
            raise ValueError(
                f"{bins.reference.origin} has several axes, so rebin can only be 'sum'"
            )
        totals, variances = np.zeros((2, len(bins.reference.axes[0])))
        for part in background:
            histogram = align(part.nominal, bins.reference)
            is_counted = part.sideband or self.stat_error == "poisson"
            squares = np.abs(histogram.values) if is_counted else histogram.variances
            totals += bins.merge(bins.contents(histogram))
            variances += (
                0.0 if squares is None else bins.merge(np.nan_to_num(squares)) * histogram.scale**2
            )
        kept = [len(totals)]
        for k in reversed(range(len(totals))):
            total, variance = totals[k : kept[-1]].sum(), variances[k : kept[-1]].sum()
            kept += [k] * bool(total > 0 and total**2 >= _LEAST_SIMULATED * variance)
        kept = [0, *reversed(kept[: max(len(kept) - 1, 1)])]
        edges = bins.reference.axes[0].true_edges or bins.reference.axes[0].edges
        return [edges[k] for k in kept] if len(kept) <= len(totals) else None

    def _note_weighted(self, observed: Sequence[Binned]) -> None:
        for histogram in filter(is_weighted, observed):
            self.note(
                "the variances of the data in {} are not their contents, so these may be "
                "weighted events or a difference, such as on minus off. The limits hold only "
                "for plain counts; give what was subtracted as a background or a sideband",
                histogram.origin,
            )

    def _note_flow(self, name: str, counts: Any, total: Floats, merge: Merger) -> None:
        amounts = []
        for word, values in (("observed", counts), ("background", total)):
            if values is not None and (lost := values[merge.beyond]).any():
                amounts.append(f"{lost.sum():.6g} {word}")
        if amounts:
            self.note(
                "events in none of an axis's categories are left out of {}"
                if self.flow
                else "events in the underflow or overflow are left out of {}; "
                "flow=True (--flow) folds them into the end bins",
                f"{name!r} ({' and '.join(amounts)})",
            )

    def _variance(self, histogram: Binned, bins: Bins) -> Floats:
        histogram = align(histogram, bins.reference)
        if self.stat_error == "poisson":
            return np.abs(histogram.values) * histogram.scale**2
        if histogram.variances is None:
            if histogram.values.any():
                self.note(
                    "no statistical error is counted for {}: no errors are stored, and nothing "
                    "shows an unweighted fill; choose stat_error 'poisson' for sqrt(N), or 'none'",
                    histogram.origin,
                )
            return np.zeros_like(histogram.values)
        variances = bins.checked(histogram, histogram.variances, "squared error", signed=False)
        return variances * histogram.scale**2

    def _given_error(
        self, argument: str, given: Any, total: Floats, merged: Floats, bins: Bins
    ) -> Floats:
        """An error histogram counts as correlated: merged bins add linearly."""
        relative = argument == "relative_error"
        if isinstance(given, Binned):
            histogram = align(given, bins.reference)
            errors = bins.checked(histogram, histogram.values, "error", signed=False)
            return bins.merge(errors * np.abs(total) if relative else errors)
        merged = np.abs(merged)
        errors = as_floats(argument, given)
        check(argument, errors, lambda _: "")
        if errors.ndim and errors.shape != merged.shape:
            raise ValueError(f"{argument} has shape {errors.shape}, but the bins {merged.shape}")
        return errors * (merged if relative else np.ones_like(merged))


def check_number(what: str, value: Any, *, signed: bool = False) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number, not {value!r}")
    if not math.isfinite(value) or (value < 0 and not signed):
        raise ValueError(f"{what} must be finite{'' if signed else ' and at least 0'}, not {value}")


def as_names(names: Any) -> list[str]:
    """One name or several, which may be integer categories."""
    if names is None:
        return []
    return [str(name) for name in ([names] if isinstance(names, str | numbers.Integral) else names)]


def select_channels(wanted: Any, found: Sequence[str], where: str, advice: str = "") -> list[str]:
    """The names in `wanted`, which must all exist, or all that were found."""
    if wanted is None:
        return list(found)
    names = as_names(wanted)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"channels must name each channel once, not [{listing(names)}]")
    known = dict.fromkeys(found)
    for name in names:
        if name not in known:
            raise ValueError(f"{where} has no channel {name!r}{advice}{suggest(str(name), known)}")
    return names


def _sidebands(background: Sequence[Part], bins: Bins) -> dict[tuple[str, float], Floats]:
    """The merged counts by process and transfer factor. Parts that share both are one sideband."""
    found: dict[tuple[str, float], Floats] = {}
    for part in background:
        if part.sideband:
            key = part.process, part.nominal.scale
            if not key[1] > 0:
                raise ValueError(f"the transfer factor of {part.nominal.origin} must be above 0")
            counts = bins.counts(dataclasses.replace(part.nominal, scale=1.0))
            found[key] = found.get(key, 0.0) + bins.merge(counts)
    return found


def as_one_sideband(sidebands: Sequence[tuple[Floats, Any]]) -> tuple[Floats, Floats] | None:
    """For the record: the sum of the counts, and their mean transfer factor."""
    if not sidebands:
        return None
    count = add_up(n for n, _ in sidebands)
    first = np.full_like(count, sidebands[0][1])
    if all(np.all(factor == first) for _, factor in sidebands):
        return count, first
    return count, sum(t * (n + 1) for n, t in sidebands) / (count + len(sidebands))


def _shifts(parts: Sequence[Part], nominals: Sequence[Floats], bins: Bins) -> list[_Moves]:
    def contents(given: Variations) -> Floats:
        is_aligned = isinstance(given, Stack) and given.nominal.axes == bins.reference.axes
        if isinstance(given, Stack) and is_aligned and np.isfinite(given.array).all():
            return given.array * given.nominal.scale
        rows = [bins.contents(varied) for varied in given.values()]
        return np.reshape(rows, (len(rows), *bins.reference.values.shape))

    return [
        _Moves(list(part.variations), contents(part.variations) - nominal)
        for part, nominal in zip(parts, nominals, strict=True)
    ]


def _one_sided(parts: Sequence[Part]) -> tuple[Variation, ...]:
    given = {variation for part in parts for variation in part.variations}
    directions = collections.Counter(source for source, _ in given)
    return tuple(sorted(variation for variation in given if directions[variation[0]] == 1))


def _summed(moves: Sequence[_Moves], bins: Bins) -> dict[str, Shift]:
    """Each is summed over the parts and the merged bins, so that its source stays correlated."""
    variations = dict.fromkeys(itertools.chain.from_iterable(part.variations for part in moves))
    rows = {variation: row for row, variation in enumerate(variations)}
    total = np.zeros((len(rows), *bins.reference.values.shape))
    for part in moves:
        total[[rows[variation] for variation in part.variations]] += part.amounts
    return paired(dict(zip(rows, bins.merge(total), strict=True)))
