"""Opens the pickled channels of earlier releases."""

from __future__ import annotations

from typing import Any

import numpy as np

from .composition import Composition, Process
from .editing.edits import with_own_marked
from .sources import FromModel, FromTotals, Source
from .totals import Totals


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Up to format version 3, a pickled channel had its totals as attributes."""
    background, sources = state["background"], state["error_sources"]
    parts = state.get("_composition")
    sidebands = state.get("sideband"), state.get("transfer_factor")
    model = None if parts is None else vars(parts).get("model")
    if parts is None and "_composition" in state:
        held: Any = () if sidebands[0] is None else (tuple(np.nan_to_num(np.array(sidebands))),)
        parts = Composition({"background": Process(background, sidebands=held)})
    signal, error = state["signal"], state["efficiency_error"]
    source: Source
    if model is not None:
        source = FromModel(
            state["name"], with_own_marked(model), background.shape, signal is not None
        )
    else:
        fields = background, state["background_error"], signal, error, error, error is None
        source = FromTotals(state["name"], Totals(*fields, sources, parts, *sidebands))
    kept = {key: state[key] for key in ("axes", "files", "points") if key in state}
    return kept | {
        "_source": source,
        "_observed": state["observed"],
        "is_profiled": model is not None,
    }
