"""What stands in for data that are blinded, or that an injected signal replaces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..fitting.profile import Profile
from ..inputs import Floats
from ..models.likelihood import Likelihood


class Data(NamedTuple):
    """A whole set of data. `seen` has the fits to the channels not blinded, if only some are."""

    values: Floats
    description: str
    seen: Profile | None = None


def seen_only(model: Likelihood, counts: Floats) -> Profile:
    """Return the profile of the bins whose counts are not NaN, with the parameters of all."""
    data = np.r_[np.nan_to_num(counts), model.measured]
    return Profile(model.seeing(~np.isnan(counts)), data, "the data", 1.0)


def with_stand_ins(model: Likelihood, counts: Floats, truth: Floats, is_injected: bool) -> Data:
    """Return the data, with expected counts in place of those that are NaN, or of all if injected.

    The strength and the given parameters have their values from `truth`. The others are nominal,
    or are fitted to the counts that remain.
    """
    is_held = np.r_[True, model.is_given[1:]]
    if is_injected or np.isnan(counts).all():
        point = np.where(is_held, truth, model.nominal)
        return Data(model.asimov(point[:, None])[:, 0], "the expected counts")
    if not np.isnan(counts).any():
        return Data(np.r_[counts, model.measured], "the data")
    seen = seen_only(model.starting_at(np.where(is_held, truth, model.start)), counts)
    expected = model.means(seen.at(float(truth[0])).point[:, None])[:, 0].clip(0.0)
    filled = np.where(np.isnan(counts), expected, counts)
    return Data(np.r_[filled, model.measured], "the data", seen)
