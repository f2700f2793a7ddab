"""The one step that turns processes into a channel. Every histogram and ntuple reader uses it."""

from __future__ import annotations

import collections
import dataclasses
import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..histograms.axes import name_bin
from ..histograms.binned import Binned, Merger, add_up, align, inner
from ..messages import check_choice, listing, suggest, warn
from ..statistics.inputs import Floats, as_floats, check
from .variation_names import Variation, lists_variations

STAT_ERRORS = ("auto", "poisson", "none")
Variations = Mapping[Variation, Binned]


@dataclasses.dataclass(frozen=True)
class Part:
    """One histogram of the background `process`, with its variations.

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

    def __post_init__(self) -> None:
        check_choice("stat_error", self.stat_error, STAT_ERRORS)
        if not isinstance(self.flow, bool | np.bool_):
            raise TypeError(f"flow must be True or False, not {self.flow!r}")
        for rebin in self.rebin.values() if isinstance(self.rebin, Mapping) else [self.rebin]:
            if isinstance(rebin, str):
                check_choice("rebin", rebin, ["sum"])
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
        signal: Sequence[Binned] = (),
        error_histograms: Mapping[str, Binned] | None = None,
    ) -> dict[str, Any]:
        """The arguments of a `Channel`: merge the bins, and then add the errors in quadrature.

        No `observed` means blinded. `error_histograms` holds `background_error` or
        `relative_error` where that is a histogram.
        """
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
        bins = _Bins(reference, Merger(reference, rebin, self.flow))
        nominals = [bins.contents(part.nominal) for part in background]
        total = add_up(nominals)
        counts = add_up(bins.counts(histogram) for histogram in observed) if observed else None
        self._note_flow(name, counts, total, bins.merge)

        sidebands = _sidebands(background, bins)
        # A sideband counts as one event more than it holds, whichever bins were merged.
        yields = {process: np.zeros_like(bins.merge(total)) for process, _ in sidebands}
        for process, factor in sidebands:
            yields[process] += factor
        merged = add_up([bins.merge(total), *yields.values()])

        sources = {}
        if self.stat_error != "none" and (filled := [p for p in background if not p.sideband]):
            variance = add_up(self._variance(part.nominal, bins) for part in filled)
            sources["statistical"] = np.sqrt(bins.merge(variance))
        if sidebands:
            sources["sideband"] = np.sqrt(sum(t * t * (n + 1) for (_, t), n in sidebands.items()))
        for process, error in (self.normalization_errors or {}).items():
            own = [v for v, p in zip(nominals, background, strict=True) if p.process == process]
            if own:
                size = np.abs(bins.merge(add_up(own)) + yields.get(process, 0.0))
                sources[f"normalization of {process}"] = error * size
        for argument in ("background_error", "relative_error"):
            histogram = (error_histograms or {}).get(argument)
            if histogram is not None or getattr(self, argument) is not None:
                sources[argument] = self._given_error(argument, histogram, total, merged, bins)
        for source, shift in _largest_shifts(background, nominals, bins).items():
            sources[f"variation {source}" if source in sources else source] = shift

        return {
            "name": name,
            "observed": None if counts is None else bins.merge(counts),
            "background": merged,
            "background_error": np.sqrt(sum(error * error for error in sources.values())),
            "signal": bins.merge(add_up(map(bins.contents, signal))) if signal else None,
            "axes": bins.merge.axes,
            "error_sources": sources,
            "sidebands": _as_one(sidebands),
        }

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

    def _variance(self, histogram: Binned, bins: _Bins) -> Floats:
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
        self, argument: str, histogram: Binned | None, total: Floats, merged: Floats, bins: _Bins
    ) -> Floats:
        """An error histogram counts as correlated: merged bins add linearly."""
        relative = argument == "relative_error"
        if histogram is not None:
            histogram = align(histogram, bins.reference)
            errors = bins.checked(histogram, histogram.values, "error", signed=False)
            return bins.merge(errors * np.abs(total) if relative else errors)
        merged = np.abs(merged)
        errors = as_floats(argument, getattr(self, argument))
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


@dataclasses.dataclass(frozen=True)
class _Bins:
    """Brings the histograms of one channel onto its bins, and checks what they hold."""

    reference: Binned
    merge: Merger

    def contents(self, histogram: Binned) -> Floats:
        histogram = align(histogram, self.reference)
        return self.checked(histogram, histogram.values, "content", signed=True) * histogram.scale

    def counts(self, histogram: Binned) -> Floats:
        values = self.contents(histogram)
        whole = np.rint(values)
        self._refuse(histogram, values, values < 0, "observed count", "it cannot be negative")
        rule = (
            "it must be a whole number. For Asimov or weighted data, "
            "leave out observed to get the expected limits"
        )
        rounding = np.clip(3e-7 * whole, 1e-9, 0.01)  # a rescaled TH1F is off in its last digits
        self._refuse(histogram, values, np.abs(values - whole) > rounding, "observed count", rule)
        return whole

    def checked(self, histogram: Binned, values: Floats, what: str, *, signed: bool) -> Floats:
        """`values`, with 0 for bad entries that no bin uses."""
        if math.isfinite(values.sum()) and (signed or values.min() >= 0):
            return values
        bad = ~np.isfinite(values) | (not signed) & (values < 0)
        rule = "it must be finite" if signed else "it must be finite and not negative"
        self._refuse(histogram, values, bad, what, rule)
        return np.where(bad, 0.0, values)

    def _refuse(self, histogram: Binned, values: Floats, bad: Any, what: str, rule: str) -> None:
        if not (bad.any() and (bad := bad & self.merge.used(bad.shape)).any()):
            return
        where, value = "the underflow or overflow", values[bad][0]
        if inner(bad).any():
            index = int(inner(bad).argmax())
            where, value = name_bin(self.reference.axes, index), inner(values).flat[index]
        raise ValueError(f"{histogram.origin}: the {what} in {where} is {value:.9g}, but {rule}")


def _sidebands(background: Sequence[Part], bins: _Bins) -> dict[tuple[str, float], Floats]:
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


def _as_one(sidebands: Mapping[tuple[str, float], Floats]) -> tuple[Floats, Floats] | None:
    """For the record: the sum of the counts, and their mean transfer factor."""
    if not sidebands:
        return None
    count = add_up(sidebands.values())
    factors = {factor for _, factor in sidebands}
    mean = sum(t * (n + 1) for (_, t), n in sidebands.items()) / (count + len(sidebands))
    return count, np.full_like(count, min(factors)) if len(factors) == 1 else mean


def _largest_shifts(
    background: Sequence[Part], nominals: Sequence[Floats], bins: _Bins
) -> dict[str, Floats]:
    """For each source the larger of its shifts, each summed over the processes and merged bins."""
    shifts: dict[tuple[str, str], Any] = collections.defaultdict(float)
    for part, nominal in zip(background, nominals, strict=True):
        for key, varied in part.variations.items():
            shifts[key] = shifts[key] + (bins.contents(varied) - nominal)
    largest: dict[str, Floats] = {}
    for (source, _), shift in sorted(shifts.items()):
        largest[source] = np.maximum(largest.get(source, 0.0), np.abs(bins.merge(shift)))
    return largest
