"""The panels between which a density that is a formula is integrated, and their check.

See docs/algorithms.md, "Spectra".
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from ..inputs import Floats
from ..models.direct import Direct
from ..models.model import ChannelModel
from ..models.modifiers import Modifier
from ..models.shapes import Cells, Shaped
from ..models.tables import TOLERANCE
from .cells import ranges_between, shapes_in, yields_in

_FIRST_PANELS = 16  # across the window
_MOST_PANELS = 5000
_MOST_HALVINGS = 60
_FINE_PIECES = 1024  # across the window, and as many at the nodes of the nominal table
# Beside the tables' own tolerance, a panel may miss so many events. Where it misses more, panels
# are halved until they are so many times better, so that the next fit can move a little.
_MISSED_EVENTS = 2e-3
_MARGIN = 30.0
_LEAST_EVENTS = 1000.0  # that a process is taken to have, since a fit may scale it up


def first_panels(window: Floats, steps: Floats) -> Floats:
    even = np.linspace(window.min(), window.max(), _FIRST_PANELS + 1)
    return np.unique(np.r_[even, window.ravel(), steps])


def has_formula(model: ChannelModel) -> bool:
    return any(shape.kind == "formula" for shape in shapes_in(model))


def with_fine_panels(
    model: ChannelModel, window: Floats, values: Mapping[str, float], spectrum: str
) -> ChannelModel:
    """Return it with panels that give every integral at these values, or as it is if they do."""
    if not has_formula(model):
        return model
    changed, whole = {}, Cells(window[None, :, 0], window[None, :, 1])
    events = float(np.fmax(np.abs(yields_in(model, whole, values)).sum(), _LEAST_EVENTS))
    for term in model.terms:
        for shape in (m for m in term.modifiers if isinstance(m, Shaped) and m.kind == "formula"):
            panels = _fine_panels(
                shape,
                window,
                values,
                _MISSED_EVENTS / events,
                f"{term.name!r} in spectrum {spectrum!r}",
            )
            if panels is not shape.panels:
                changed[id(shape)] = dataclasses.replace(shape, panels=panels)

    def new(modifier: Modifier) -> Modifier:
        return changed.get(id(modifier), modifier)

    terms = (dataclasses.replace(t, modifiers=tuple(map(new, t.modifiers))) for t in model.terms)
    return model.with_terms(terms) if changed else model


@np.errstate(all="ignore")
def _fine_panels(
    shape: Shaped, window: Floats, values: Mapping[str, float], part: float, what: str
) -> Floats:
    """Halve each panel whose integral differs from that of many pieces by a `part` of the whole."""
    assert shape.table is not None
    assert shape.panels is not None
    nodes, panels = shape.table.nodes, shape.panels
    even = np.linspace(window.min(), window.max(), _FINE_PIECES + 1)
    further = np.r_[nodes[:: 1 + len(nodes) // _FINE_PIECES], even]
    for _ in range(_MOST_HALVINGS):
        cells = ranges_between(panels, window)
        middles = 0.5 * (cells.lows + cells.highs)[0]
        rough, fine = (
            dataclasses.replace(shape, cells=cells, panels=edges).shares(Direct(values))
            for edges in (panels, np.r_[panels, middles, further])
        )
        # Where a formula overflows no fit stays, and a NaN compares as false.
        misses = (np.abs(rough - fine) - TOLERANCE * np.abs(fine)) / np.abs(fine).sum()
        is_off = misses > part / _MARGIN
        if not (misses > part if panels is shape.panels else is_off).any():
            return panels
        if len(panels := np.union1d(panels, middles[is_off])) > _MOST_PANELS:
            break
    raise ValueError(
        f"the density of {what} cannot be integrated near {middles[is_off][0]:g}: it is infinite "
        "there, or changes too quickly. Give its parameters ranges, or narrow the window"
    )
