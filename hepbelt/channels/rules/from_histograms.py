"""`Channel.from_histograms`: one channel from histogram objects in memory."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from ...histograms.binned import Binned, add_up, align
from ...histograms.unpacking import is_stack, unpack
from ...messages import suggest
from ...statistics.one_bin.sideband import Sideband
from .assembly import Assembler, Part, Variations, check_number
from .variation_names import directions_of


def summed(members: Sequence[Binned]) -> Binned:
    """The contents of a stack, without errors."""
    first = members[0]
    values = add_up(align(member, first).values for member in members)
    return Binned(first.origin, first.axes, values)


def parts_of(process: str, members: Sequence[Binned], variations: Variations) -> list[Part]:
    """A part for each member of a stack. The first one carries the shifts of the whole stack."""
    if len(members) > 1 and variations:
        first = members[0]
        others = summed(members).values - first.values
        variations = {
            key: Binned(varied.origin, first.axes, align(varied, first).values - others)
            for key, varied in variations.items()
        }
    return [Part(process, members[0], variations), *(Part(process, m) for m in members[1:])]


def error_histograms(assembler: Assembler) -> dict[str, Binned]:
    """`background_error` and `relative_error`, where they are histogram objects."""
    given = {name: getattr(assembler, name) for name in ("background_error", "relative_error")}
    return {
        name: summed(unpack(value, name))
        for name, value in given.items()
        if hasattr(value, "axes") or hasattr(value, "ClassName")
    }


def _several(histograms: Any, origin: str) -> list[Binned]:
    if histograms is None:
        return []
    if isinstance(histograms, Mapping):
        return [part for key, h in histograms.items() for part in _several(h, f"{origin}[{key!r}]")]
    if not isinstance(histograms, list | tuple):
        return unpack(histograms, origin)
    if not histograms:
        raise ValueError(f"{origin} is an empty list")
    return [part for i, h in enumerate(histograms) for part in unpack(h, f"{origin}[{i}]")]


def _by_process(background: Any) -> dict[str, Any]:
    if isinstance(background, Mapping):
        return {str(name): histograms for name, histograms in background.items()}
    if background is None:
        return {}
    several = isinstance(background, list | tuple) or is_stack(background)
    histograms = list(background) if several else [background]
    names = [h.GetName() if hasattr(h, "GetName") else getattr(h, "name", "") for h in histograms]
    if not all(names) or len(set(names)) < len(names):
        names = [str(index) for index in range(len(histograms))]
    return dict(zip(names, histograms, strict=True))


def _varied(histograms: Mapping[str, Any], origin: str) -> Variations:
    return {
        variation: summed(_several(histograms[label], f"{label} of {origin}"))
        for label, variation in directions_of(histograms).items()
    }


def assemble_objects(
    name: str,
    observed: Any,
    background: Any,
    signal: Any,
    variations: Mapping[str, Any],
    rules: Mapping[str, Any],
) -> dict[str, Any]:
    assembler = Assembler.of("from_histograms", rules)
    processes = _by_process(background)
    variations = {str(process): varied for process, varied in variations.items()}
    if not processes:
        raise ValueError(f"channel {name!r} needs at least one background")
    named = {} if signal is None else {"signal": signal}
    if isinstance(signal, Mapping) and "signal" not in variations:  # which vary the sum
        named = {str(process): histograms for process, histograms in signal.items()}
    assembler.check_names(processes, [name])
    for process, varied in variations.items():
        known = process in processes or process in named
        if not known or not isinstance(varied, Mapping):
            raise ValueError(
                "variations must look like {process: {'jesUp': histogram}}, "
                f"which {process!r} does not{suggest(str(process), processes)}"
            )
    parts = []
    for process, histograms in processes.items():
        origin = f"background {process!r} of channel {name!r}"
        varied = _varied(variations.get(process, {}), origin)
        if not isinstance(histograms, Sideband):
            parts += parts_of(process, _several(histograms, origin), varied)
            continue
        factor = histograms.transfer_factor
        check_number(f"the transfer factor of {origin}", factor)
        counts = dataclasses.replace(summed(_several(histograms.count, origin)), scale=factor)
        parts.append(Part(process, counts, varied, sideband=True))
    origin = f"signal of channel {name!r}"
    signals = []
    for process, histograms in named.items():
        varied = _varied({} if process in processes else variations.get(process, {}), origin)
        signals += parts_of(process, _several(histograms, origin), varied)
    arguments = assembler.assemble(
        name,
        _several(observed, f"observed of channel {name!r}"),
        parts,
        signals,
        error_histograms(assembler),
    )
    assembler.give_warnings()
    return arguments
