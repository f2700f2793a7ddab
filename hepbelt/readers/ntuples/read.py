"""`read_ntuples`: plans the jobs, and turns their sums into channels."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...channels.blinding import Blind, blinded_among, blinds_all
from ...channels.channel import Channel
from ...channels.point_names import by_point, point_name
from ...channels.points import Recipe, with_signals
from ...channels.rules.assembly import Assembler, Part
from ...channels.rules.from_histograms import error_histograms
from ...cuts.functions import COMPARISONS, LOGICAL
from ...cuts.parser import Parsed, parse
from ...executors import AnyExecutor
from ...histograms.axes import Axis
from ...histograms.binned import Binned
from ...messages import warn
from ...statistics.inputs import Floats
from ..files.root import is_url
from ..histograms.patterns import CHANNEL, POINT
from .events import Expression, UserFunction
from .executors import run_jobs
from .fill import Job, Target
from .finding_files import find_files, find_friends
from .samples import Region, Sample, Selection

Samples = Sample | Sequence[Sample]


class _Input(NamedTuple):
    role: str  # "observed", "background" or "signal"
    process: str  # of a background, or the point of one of several signals
    sample: Sample
    # For a variation that is a tree of its own: its source and direction. It follows its nominal.
    variation: tuple[str, str] | None = None

    @property
    def is_point(self) -> bool:
        return self.role == "signal" and bool(self.process)

    @property
    def title(self) -> str:
        named = self.role == "background" or self.process
        title = f"{self.role} {self.process!r}" if named else self.role
        return f"{title} for {' '.join(self.variation)}" if self.variation else title

    @property
    def weights(self) -> dict[tuple[str, str], Any]:
        """The variations that are filled together with the nominal."""
        return {k: w for k, w in self.sample.varied_weights.items() if not isinstance(w, Sample)}


def read_ntuples(
    observed: Samples | None = None,
    background: Mapping[str, Samples] | Sample | None = None,
    channels: Mapping[str, Selection | Region | None] | Sequence[str] | None = None,
    *,
    signal: Samples | Mapping[Any, Samples] | None = None,
    normalization_errors: Mapping[str, float] | None = None,
    background_error: float | Mapping[str, float] | None = None,
    relative_error: float | Mapping[str, float] | None = None,
    stat_error: str = "auto",
    rebin: Any = None,
    flow: bool = False,
    executor: AnyExecutor = None,
    chunk_size: int | None = None,
    blind: Blind = False,
) -> list[Channel]:
    """Channels from TTrees or RNTuples, all filled in one pass over each sample's files.

    Parameters
    ----------
    observed, signal
        A `Sample`, or a list to be summed. ``observed=None`` blinds the channels. For `scan`,
        `signal` may be a dict by point. One whose files cannot be read then fails on its own.
    background
        The same, by process name. The statistical error is the root of the summed squared weights.
    channels
        A cut or a `Region` for each channel's name. Strings mean what they mean in ROOT: see
        docs/ntuples.md. Where each channel has its own tree, a list of names will do.
    normalization_errors, background_error, relative_error, stat_error, rebin, flow
        As in `read_histograms`.
    executor
        A `concurrent.futures` executor or a `dask.distributed` client. The result is the same.
    chunk_size
        The number of events in one task. By default it is about a million.
    blind
        True leaves the files of `observed` unopened. Names or patterns blind those channels only.

    Returns
    -------
    list of Channel
        With a dict of signals by point, they are ready for `scan`.
    """
    assembler = Assembler(
        normalization_errors, background_error, relative_error, stat_error, rebin, flow
    )
    if stat_error == "poisson":
        raise ValueError("stat_error='poisson' is for histograms; 'auto' gives it for unit weights")
    if chunk_size is not None and not (isinstance(chunk_size, int | np.integer) and chunk_size > 0):
        raise ValueError(f"chunk_size must be a positive whole number, not {chunk_size!r}")
    inputs = _inputs(None if blinds_all(blind) else observed, background, signal)
    targets = _targets(channels)
    names = [target.name for target in targets]
    assembler.check_names([i.process for i in inputs if i.role == "background"], names)
    blinded = blinded_among(blind, names)
    plan, failed = _plan(inputs, targets, blinded, chunk_size)
    _refuse_overlap([(inputs[number], job) for number, job in plan])

    sums: dict[tuple[int, str], Floats] = {}
    for (number, job), outcome in zip(
        plan, run_jobs([job for _, job in plan], executor), strict=True
    ):
        if outcome.error is not None:
            failed.setdefault(inputs[number].process, outcome.error)
            continue
        _note_tree_weight(assembler, job, outcome.tree_weight)
        for target, values in zip(job.targets, outcome.sums, strict=True):
            sums[number, target.name] = sums.get((number, target.name), 0.0) + values
    files = {job.file for _, job in plan} | {f.file for _, job in plan for f in job.friends}
    files.update(_unopened(observed) if blinded else ())
    recipes, signals = {}, collections.defaultdict[str, dict[str, list[Part]]](dict)
    sound = {n: i for n, i in enumerate(inputs) if not (i.is_point and i.process in failed)}
    for target in targets:
        hidden = "observed" if target.name in blinded else None
        filled = [(i, sums[n, target.name]) for n, i in sound.items() if i.role != hidden]
        parts = _parts(target, filled)
        recipes[target.name] = _recipe(assembler, target.name, parts, tuple(sorted(files)))
        for part in parts["signal"]:
            signals[part.process].setdefault(target.name, []).append(
                dataclasses.replace(part, process="signal")
            )
    if isinstance(signal, Mapping):
        result = with_signals(recipes, {**signals, **failed})
    else:
        result = [recipe(signals[""].get(name, [])) for name, recipe in recipes.items()]
    assembler.give_warnings()
    return result


def _unopened(observed: Any) -> list[str]:
    """The files of blinded data, as far as they exist: no result may replace them."""
    files: list[str] = []
    for sample in observed if isinstance(observed, list | tuple) else [observed]:
        for location in getattr(sample, "locations", ()):
            with contextlib.suppress(OSError):
                files += [] if is_url(location) else find_files([location], "observed")
    return files


def _note_tree_weight(assembler: Assembler, job: Job, weight: float) -> None:
    tree = job.file + (f":{job.tree}" if job.tree else "")
    if job.is_data and weight != 1:
        message = "data is counted event by event, without the weight (TTree::SetWeight) of {}"
        assembler.note(message, f"{tree} ({weight:g})")
    elif weight == 0:
        assembler.note("no events count from {}, whose own weight (TTree::SetWeight) is 0", tree)


def _inputs(observed: Any, background: Any, signal: Any) -> list[_Input]:
    processes = {"background": background} if isinstance(background, Sample) else background
    if not isinstance(processes, Mapping) or not processes:
        raise TypeError("background must be a dict with a hepbelt.Sample for each process")
    groups = [("observed", "", observed), ("signal", "", signal)]
    groups = [group for group in groups if group[2] is not None]
    if isinstance(signal, Mapping):
        groups[-1:] = [("signal", point_name(p), s) for p, s in by_point(signal.items()).items()]
    groups += [("background", name, samples) for name, samples in processes.items()]
    inputs = []
    for role, process, samples in groups:
        for sample in samples if isinstance(samples, list | tuple) and samples else [samples]:
            inputs.append(_Input(role, process, sample))
            if not isinstance(sample, Sample):
                raise TypeError(f"{inputs[-1].title} must be a hepbelt.Sample, not {sample!r}")
            if any(POINT in text for text in (*sample.locations, sample.tree or "")):
                raise ValueError(
                    f"{inputs[-1].title} has {POINT}, which is for histograms; give a signal for "
                    "each point, as in signal={200: Sample(...)} or [signal.200]"
                )
            if role == "observed" and (sample.weight or sample.scale != 1):
                raise ValueError("observed is a count, so it cannot have a weight or a scale")
            if role != "background" and sample.sideband:
                raise ValueError(f"a sideband is a background, and cannot be {role}")
            if role == "observed" and sample.variations:
                raise ValueError("variations apply to backgrounds and the signal, not to observed")
            for key, other in sample.varied_weights.items():
                if isinstance(other, Sample):
                    inputs.append(_Input(role, process, sample.varied_by(other), key))
    return inputs


def _expression(selection: Selection | None, role: str) -> Expression | None:
    if callable(selection):
        return UserFunction(selection, role)
    return parse(selection, role) if selection and selection.strip() else None


def _cut(selection: Selection | None, role: str) -> Expression | None:
    cut = _expression(selection, role)
    if isinstance(cut, Parsed) and _looks_weighted(cut):
        warn(f"{role} looks like weight*(cut). A cut only selects: give a weight to the Sample")
    return cut


def _looks_weighted(cut: Parsed) -> bool:
    """Whether the cut multiplies a truth value by a number, which TTree::Draw takes as a weight."""
    stack: list[set[str]] = []
    for step in cut.steps:
        factors = set[str]().union(*(stack.pop() for _ in range(step.arity)))
        truth = step.kind in COMPARISONS or step.kind in LOGICAL
        stack.append(factors if step.kind == "*" else {"truth" if truth else "number"})
    return len(stack[0]) == 2


def _targets(channels: Any) -> list[Target]:
    if isinstance(channels, list | tuple):
        channels = dict.fromkeys(channels)
    if not isinstance(channels, Mapping) or not channels:
        raise TypeError("channels must be a dict with a cut or a hepbelt.Region for each channel")
    targets = []
    for name, given in channels.items():
        Channel(name, None, 0.0)  # refuses a bad name before the long read
        region = given if isinstance(given, Region) else Region(given)
        cut = _cut(region.cut, f"the cut of channel {name!r}")
        variable = _expression(region.variable, f"the variable of channel {name!r}")
        targets.append(Target(name, cut, variable, region.edges or (0.0, 1.0)))
    return targets


def _plan(
    inputs: Sequence[_Input], targets: Sequence[Target], blinded: set[str], chunk_size: int | None
) -> tuple[list[tuple[int, Job]], dict[str, Exception]]:
    """The jobs with the number of their input, and the error of each point that lacks a file."""
    plan, failed = [], dict[str, Exception]()
    for number, source in enumerate(inputs):
        served = [t for t in targets if not (source.role == "observed" and t.name in blinded)]
        try:
            plan += [(number, job) for job in _jobs(source, served, chunk_size)]
        except OSError as error:
            if not source.is_point:
                raise
            failed.setdefault(source.process, error)
    return plan, failed


def _jobs(source: _Input, targets: Sequence[Target], chunk_size: int | None) -> list[Job]:
    """One job for each file and tree, with all the channels that it serves."""
    sample, title = source.sample, source.title
    cut = _cut(sample.cut, f"the cut of {title}")
    weights = [_expression(sample.weight, f"the weight of {title}")]
    for (name, direction), weight in source.weights.items():
        weights.append(_expression(weight, f"the weight of {title} for {name} {direction}"))
    served: dict[tuple[Any, ...], list[Target]] = {}
    for target in targets:
        locations, friends = (
            tuple(str(text).replace(CHANNEL, target.name) for text in texts)
            for texts in (sample.locations, sample.friend_names)
        )
        tree = sample.tree and sample.tree.replace(CHANNEL, target.name)
        served.setdefault((locations, tree, friends), []).append(target)
    jobs, is_data = [], source.role == "observed" or sample.sideband
    for (locations, tree, friends), names in served.items():
        files = find_files(locations, title)
        for file, paired in zip(files, find_friends(friends, files, title), strict=True):
            counting = cut, tuple(weights), tuple(names), chunk_size
            jobs.append(
                Job(file, tree, *counting, tuple(paired), is_data, source.is_point, len(files) > 1)
            )
    return jobs


def _refuse_overlap(plan: Sequence[tuple[_Input, Job]]) -> None:
    """Samples of one process may share a file only if they select or weight its events apart."""
    seen = set()
    for source, job in plan:
        sample = source.sample
        counting = sample.cut, sample.weight, sample.scale
        key = source.title, job.file, job.tree, job.targets[0].name, counting
        if key in seen and not source.variation:
            raise ValueError(f"{source.title} lists {job.file} twice, so it would count twice")
        seen.add(key)


def _parts(target: Target, sums: Sequence[tuple[_Input, Floats]]) -> dict[str, list[Part]]:
    """By role."""
    axis = Axis.numbered(1)
    if target.variable is not None:
        title = target.variable.text if isinstance(target.variable, Parsed) else ""
        axis = Axis(tuple(target.edges), title=title)
    parts: dict[str, list[Part]] = {"observed": [], "background": [], "signal": []}
    variations: dict[tuple[str, str], Binned] = {}
    for source, weight_sums in sums:
        origin, scale = f"{source.title} in channel {target.name!r}", source.sample.scale
        nominal, *varied = (
            Binned(origin, (axis,), values, weight_sums[-1], scale) for values in weight_sums[:-1]
        )
        if source.variation:
            variations[source.variation] = nominal
        else:
            variations = dict(zip(source.weights, varied, strict=True))
            part = Part(source.process, nominal, variations, source.sample.sideband)
            parts[source.role].append(part)
    return parts


def _recipe(assembler: Assembler, name: str, parts: Mapping[str, list[Part]], files: Any) -> Recipe:
    data, errors = [part.nominal for part in parts["observed"]], error_histograms(assembler)
    return lambda signal: Channel(
        **assembler.assemble(name, data, parts["background"], signal, errors), files=files
    )
