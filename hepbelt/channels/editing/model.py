"""`StatisticalModel`: the one object that all readers lead to, and that every method takes."""

from __future__ import annotations

import collections
import copy
import functools
import math
import os
import types
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, overload

from ...messages import check_choice, inform, listing, quietly
from ...pickling import picklable
from ...statistics.models.model import STRENGTH, ChannelModel, merged_parameters
from ..channel import Channel
from ..names import ByName, Chosen, check_name, patterns_in, what_there_is
from ..parameters import Parameter, for_users
from ..point_names import as_point, point_name
from ..points import points_of, refuse_points
from ..rules.assembly import check_number
from ..sharing import AllBins
from . import building, families, formulas, mending, pseudo_experiments, resizing
from .edits import kept_apart
from .likelihood import LikelihoodFunction
from .printing import describe
from .strengths import strengths_of, with_strengths

Edit = Callable[[list[Channel]], list[Channel]]


def _remarked(edit: Edit, remark: str, channels: list[Channel]) -> list[Channel]:
    edited = list(map(copy.copy, edit(channels)))
    for channel in edited:
        channel.remarks = (*channel.remarks, remark)
    return edited


def _scope(**chosen: Chosen) -> str:
    """Return the end of a remark, which says what an edit was for."""
    named = [
        f"the {kind} {listing(patterns_in(x, kind))}" for kind, x in chosen.items() if x is not None
    ]
    return f" for {' and '.join(named)}" if named else ""


@picklable
class StatisticalModel(Sequence[Channel]):
    """Channels with their processes, and the parameters that act on those.

    It is a sequence of channels, and goes wherever channels do. It never changes: each method
    returns a new model, and ``model[0]`` or ``model["SR"]`` is a copy. In the methods, `processes`
    and `channels` take a name, a shell pattern or a list of those, and default to all. The process
    ``"signal"`` stands for all signals. An edit applies to every signal point.

    Parameters
    ----------
    channels
        Those of any reader, or made by hand.

    Examples
    --------
    >>> signal_region = Channel("SR", 12, {"top": 8.0, "rare": 1.5}, signal=5.0)
    >>> control_region = Channel("CR", 230, {"top": 200.0, "rare": 10.0}, signal=0.0)
    >>> model = StatisticalModel([signal_region, control_region])
    >>> model = model.with_free_factor("top_norm", processes="top")
    >>> list(model.with_normalization_error("lumi", 0.025, ["signal", "rare"]).parameters)
    ['lumi', 'top_norm']
    """

    def __init__(self, channels: Channel | Iterable[Channel]) -> None:
        self._channels = tuple(map(copy.copy, AllBins(channels).channels))

    def __len__(self) -> int:
        return len(self._channels)

    @overload
    def __getitem__(self, key: int | str) -> Channel: ...
    @overload
    def __getitem__(self, key: slice) -> list[Channel]: ...
    def __getitem__(self, key: int | str | slice) -> Channel | list[Channel]:
        if isinstance(key, slice):
            return list(map(copy.copy, self._channels[key]))
        if isinstance(key, str):
            names = [channel.name for channel in self._channels]
            if key not in names:
                raise KeyError(f"there is no channel {key!r}{what_there_is(key, names)}")
            key = names.index(key)
        return copy.copy(self._channels[key])

    def __add__(self, others: Iterable[Channel]) -> StatisticalModel:
        return StatisticalModel([*self, *others])

    def __radd__(self, others: Iterable[Channel]) -> StatisticalModel:
        return StatisticalModel([*others, *self])

    @functools.cached_property
    def _shown(self) -> list[Channel]:
        """The channels, or those of the first point if they have their signals there."""
        if all(channel.points is None or channel.has_signal for channel in self._channels):
            return list(self._channels)
        return next(iter(points_of(self._channels).values()))

    @functools.cached_property
    def _models(self) -> list[ChannelModel]:
        return kept_apart([channel.model for channel in self._shown])

    @functools.cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        """Each `Parameter` by its name. Strengths are among them once they have been named."""
        named = [name for name in strengths_of(self._shown) if name != STRENGTH]
        found = ByName({name: Parameter(name, 1.0) for name in named})
        found |= {name: for_users(name, p) for name, p in merged_parameters(self._models).items()}
        return types.MappingProxyType(found)

    def __repr__(self) -> str:
        points = next((channel.points for channel in self._channels if channel.points), ())
        note = f"\n\nThe signal is that of the first of {len(points)} points." * (len(points) > 1)
        return describe(self._shown, self._models) + note

    def likelihood(self) -> LikelihoodFunction:
        """Return the likelihood as a plain function, for iminuit, SciPy or a sampler.

        Returns
        -------
        LikelihoodFunction
            ``f(x)`` is -2 ln(L / L_saturated). It has `names`, `start`, `bounds`, ``gradient(x)``
            and ``expected(x)``.
        """
        refuse_points(self._channels)
        return LikelihoodFunction(self._channels)

    def _edited(self, edit: Edit, remark: str = "") -> StatisticalModel:
        """With signal points, the first is edited now, and each other when it is needed.

        The `remark` goes into the printouts of the model and of its results.
        """
        edit = functools.partial(_remarked, edit, remark) if remark else edit
        if all(channel.points is None for channel in self._channels):
            return StatisticalModel(edit(list(self._channels)))
        before = points_of(self._channels)
        shown = list(map(copy.copy, edit(next(iter(before.values())))))
        for channel in shown if len(before) > 1 else ():
            channel.points, channel.signal = None, None
        return StatisticalModel(before.changed(functools.partial(quietly, edit)).attached_to(shown))

    def with_normalization_error(
        self, name: str, error: Any, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it with a factor ``(1 + error)**t`` on some processes, as a datacard's lnN.

        `error` is a number, a text such as ``"2.5%"``, or the pair of the relative shifts at -1 and
        at +1 sigma. To give processes different sizes of one error, call it again with that name.
        """
        return self._edited(
            lambda c: building.with_normalization_error(c, name, error, processes, channels)
        )

    def with_free_factor(
        self, name: str, processes: Chosen = None, channels: Chosen = None, per_bin: bool = False
    ) -> StatisticalModel:
        """Return it with a free factor on some processes. It starts at 1, and is not negative.

        With `per_bin`, each bin has its own, which the channels share. They need one binning.
        """
        return self._edited(
            lambda c: building.with_free_factor(c, name, processes, channels, per_bin)
        )

    def with_factor(
        self, factor: Any, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it with some processes multiplied by a `Parameter`, or by a formula of those.

        The formula may have arrays, with a number for each bin. A process's variations and its
        statistical errors scale with it.
        """
        return self._edited(lambda c: formulas.with_factor(c, factor, processes, channels))

    def with_morphing(
        self,
        name: str,
        samples: Mapping[str, Mapping[str, float]],
        parameters: Parameter | Sequence[Parameter],
        degree: int = 2,
    ) -> StatisticalModel:
        """Return it with one process in place of some that were simulated at known values.

        `samples` has those values by process, as in ``{"hh_1": {"kl": 1}}``. The new process is the
        polynomial of this `degree` that passes through them, or the least-squares one if there are
        more. Each sample keeps its variations and its statistical errors, with its weight.
        """
        return self._edited(lambda c: formulas.with_morphing(c, name, samples, parameters, degree))

    def with_covariance(
        self, name: str, matrix: Any, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it with a covariance of relative errors, which scale with the prediction.

        The matrix runs over all bins of the chosen channels, in their order. Its eigenvectors
        become the Gaussian parameters ``NAME_1``, ``NAME_2`` and so on, in the group `name`.
        """
        return self._edited(
            lambda c: formulas.with_covariance(c, name, matrix, processes, channels)
        )

    def with_abcd(self, name: str, a: str, b: str, c: str, d: str) -> StatisticalModel:
        """Return it with a new process that is free in each bin of b, c and d, and is b c / d in a.

        A control channel of one bin serves every bin of `a`.
        """
        regions = {"a": a, "b": b, "c": c, "d": d}
        return self._edited(lambda channels: building.with_abcd(channels, name, regions))

    def with_signal_statistics(self) -> StatisticalModel:
        """Return it with the signal's statistical errors, from its sums of squared weights."""
        return self._edited(building.with_signal_statistics)

    def renamed(
        self, names: Mapping[str, str], channels: Chosen = None, processes: Chosen = None
    ) -> StatisticalModel:
        """Return it with parameters renamed, by name or pattern. One name correlates them.

        In the other channels and processes they keep their names, and so become independent.
        """
        return self._edited(lambda c: building.renamed(c, names, channels, processes))

    def with_envelope(self, name: str, variations: Chosen) -> StatisticalModel:
        """Return it with one error in place of a family of variations, such as those of scales.

        Its Up and Down are the greatest and the least of the family and the nominal, in each bin
        of each process.
        """
        return self._edited(
            lambda channels: families.with_envelope(channels, name, variations),
            f"The envelope {name!r} stands{_scope(variations=variations)}.",
        )

    def with_replicas(self, name: str, variations: Chosen) -> StatisticalModel:
        """Return it with the covariance of a family of replicas, such as a PDF's, in their place.

        Its leading eigenvectors become the errors ``NAME_1``, ``NAME_2`` and so on, in the group
        `name`. They keep 99 % of the variance in each bin of each process.
        """
        return self._edited(
            lambda channels: families.with_replicas(channels, name, variations),
            f"The eigenvectors {name!r} stand{_scope(replicas=variations)}.",
        )

    def symmetrized(
        self, variations: Chosen = None, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it with Up and Down replaced by half their difference, with both signs."""
        scope = _scope(variations=variations, processes=processes, channels=channels)
        return self._edited(
            lambda c: mending.symmetrized(c, variations, processes, channels),
            f"Up and Down are symmetrized{scope}.",
        )

    def smoothed(
        self, variations: Chosen = None, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it with a smooth curve through each variation's ratio to its nominal.

        The bins are weighted by their statistical errors. The variation's total stays.
        """
        scope = _scope(variations=variations, processes=processes, channels=channels)
        return self._edited(
            lambda c: mending.smoothed(c, variations, processes, channels),
            f"The templates are smoothed{scope}.",
        )

    def pruned(
        self, threshold: float, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it without the variations of a process that hardly move anything.

        One goes from a channel if it moves no bin's total background, and no bin's signal, by the
        part `threshold`. The printout says by how much the expected limit has moved.
        """
        edit = functools.partial(
            mending.pruned, threshold=threshold, processes=processes, among=channels
        )
        both = self._shown, edit(self._shown)
        before, after = map(mending.count_variations, both)
        remark = (
            f"Pruning at {threshold:g} has dropped {before - after:,} of {before:,} variations of "
            "a process"
        )
        first, second = map(mending.expected_limit, both)
        if math.isfinite(change := second / first - 1.0):
            remark += f", which moves the expected limit by {change:+z.2%}"
        inform(remark[0].lower() + remark[1:])
        return self._edited(edit, f"{remark}.")

    def only(self, channels: Chosen = None, bins: slice | str | None = None) -> StatisticalModel:
        """Return it with some channels, or with a slice of their bins along the first axis.

        Parameters that then act on nothing go.
        """
        shown = f"{bins.start or ''}:{bins.stop or ''}" if isinstance(bins, slice) else bins
        remark = (
            "The model is cut "
            f"down{_scope(channels=channels, bins=None if bins is None else str(shown))}."
        )
        return self._edited(
            lambda c: resizing.only(c, channels, bins), remark.replace(" for ", " to ", 1)
        )

    def scaled(
        self, factor: float, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it with some processes multiplied, together with their errors."""
        remark = (
            "The yields are multiplied by "
            f"{factor}{_scope(processes=processes, channels=channels)}."
        )
        return self._edited(lambda c: resizing.scaled(c, factor, processes, channels), remark)

    def projected(self, factor: float) -> StatisticalModel:
        """Return it blinded, for `factor` times the luminosity. Relative errors stay."""
        check_number("factor", factor)
        remark = f"The model is projected to {factor:.4g} times the luminosity."
        return self._edited(lambda channels: resizing.projected(channels, factor), remark)

    def with_data(self, data: Mapping[str, Any]) -> StatisticalModel:
        """Return it with other data in some channels: counts, a histogram, events or None."""
        remark = f"The data of {listing(data if isinstance(data, Mapping) else ())} are replaced."
        return self._edited(lambda channels: resizing.with_data(channels, data), remark)

    def toys(self, count: int, strength: float = 1.0, seed: int = 0) -> Iterator[StatisticalModel]:
        """Yield so many models whose counts and auxiliary measurements are drawn at random.

        The parameters are those that fit the data at this strength, or nominal if all are blinded.
        """
        refuse_points(self._channels)
        has_signal = any(channel.has_signal for channel in self._channels)
        remark = f"The data are a toy{f' at a strength of {strength}' if has_signal else ''}."
        drawn = pseudo_experiments.toys(self._channels, count, strength, seed)
        return (StatisticalModel(channels)._edited(list, remark) for channels in drawn)

    def at(self, point: Any) -> StatisticalModel:
        """Return the model of one of its signal points."""
        points = points_of(self._channels)
        check_choice("point", point_name(as_point(point)), list(map(point_name, points)))
        channels = list(map(copy.copy, points[point]))
        for channel in channels:
            channel.points = None
        return StatisticalModel(channels)

    def without(self, names: Chosen, channels: Chosen = None) -> StatisticalModel:
        """Return it without these parameters. The yields keep their nominal values."""
        return self._edited(lambda c: building.without(c, names, channels))

    def with_strengths(self, strengths: Mapping[str, Chosen] | str) -> StatisticalModel:
        """Return it with several strengths, each with the signal processes that it multiplies.

        A signal process that none of them names stays at its nominal yield. ``"channels"`` gives
        each channel that has a signal a strength of the channel's name.
        """
        return self._edited(lambda channels: with_strengths(channels, strengths))

    def with_groups(self, groups: Mapping[str, Chosen]) -> StatisticalModel:
        """Return it with named groups of parameters, for `fix`, `diagnose` and `measure`."""
        return self._edited(lambda channels: building.with_groups(channels, groups))

    @classmethod
    def join(cls, models: Mapping[str, Any] | Sequence[Any]) -> StatisticalModel:
        """Return one model of several, whose channels share no events.

        The keys of a dict go before the channels' names, as in ``y17_SR``. Parameters are shared by
        name, except those of single bins. Which are shared is said through `logging`.
        """
        if isinstance(models, Mapping):
            parts = []
            for key, model in models.items():
                prefix = check_name(str(key), "a key")
                parts.append(
                    cls(model)._edited(functools.partial(building.with_prefix, prefix=prefix))
                )
        else:
            parts, taken = [], set[str]()
            for part in map(cls, models):
                own = building.free_in_single_bins(part._shown)
                apart = functools.partial(
                    building.with_prefixed, names=own & taken, prefix=part[0].name
                )
                parts.append(part._edited(apart) if own & taken else part)
                taken |= own
        joined = cls([channel for part in parts for channel in part])
        counts = collections.Counter[str]()
        for part in parts:
            counts.update(n for n, p in merged_parameters(part._models).items() if not p.is_own)
        shared = [name for name in joined.parameters if counts[name] > 1]  # which also checks them
        if len(parts) > 1:
            inform(f"the joined models share {listing(shared, 40) or 'no parameters'}")
        return joined

    def write(
        self, path: str | os.PathLike[str], overwrite: bool = False, *, exact: bool = False
    ) -> None:
        """Write a Combine datacard (.txt) with its ROOT file, or a pyhf workspace (.json).

        What the format cannot hold is refused by name, and what it holds approximately is said.
        A blinded channel gets its nominal background as its data.

        Parameters
        ----------
        exact
            Give a card a channel for each bin, where that is closer to the model. By default it
            has the model's own channels, with shapes and autoMCStats.
        """
        from ...writers.models import write_model

        write_model(self, path, overwrite, exact)
