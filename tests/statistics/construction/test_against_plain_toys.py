"""Each quoted limit of seeded realistic searches, against fresh toys that are fitted directly."""

import numpy as np
import plain_toys
import pytest
from small_searches import as_channels

import hepbelt

METHODS = ["cls", "unified", "alternative", "upper"]
TOYS = 6000


def check(treatment, method, alpha, limit, error, reach, side):
    """Accepted just inside the limit, and rejected just outside.

    Where counts are few the p-value jumps, so it need not equal alpha at the limit itself.
    """
    margin = side * (3 * error + 0.004 * limit)
    inside, noise = plain_toys.p_value(treatment, method, max(limit - margin, 1e-6), reach, TOYS)
    if inside < alpha - 3.5 * noise:  # the limit may be that of a thin island
        inside, noise = plain_toys.p_value(treatment, method, limit - 0.05 * margin, reach, TOYS)
    assert inside > alpha - 3.5 * noise
    if limit + margin > 0:
        outside, noise = plain_toys.p_value(treatment, method, limit + margin, reach, TOYS, seed=1)
        assert outside < alpha + 3.5 * noise


@pytest.mark.slow
@pytest.mark.parametrize("nuisances", ["average", "profile"])
@pytest.mark.parametrize("seed", range(24))
@pytest.mark.filterwarnings("ignore:averaging gives a weak limit")
@pytest.mark.filterwarnings("ignore:the .* one-sided variations")  # they are independent
def test_a_realistic_search(tmp_path, seed, nuisances):
    search, method = plain_toys.realistic_search(seed), METHODS[seed % len(METHODS)]
    (tmp_path / "card.txt").write_text(search.card())
    channels = hepbelt.read_datacard(tmp_path / "card.txt")
    treatment = plain_toys.Profiled(search)
    if nuisances == "average":
        treatment, channels = plain_toys.Averaged(search), as_channels(search)
    options = {"efficiency_error": search.on_signal[-1, 0]} if nuisances == "average" else {}
    result = hepbelt.combine(channels, method=method, nuisances=nuisances, **options)
    assert not result.flags & hepbelt.Flag.IMPRECISE
    reach = 4 * np.nanmax([result.upper, result.expected_plus2])
    if np.isnan(result.upper):
        p, noise = plain_toys.p_value(treatment, method, 1e-4 * reach, reach, TOYS)
        assert p < 0.1 + 3.5 * noise
        return
    check(treatment, method, 0.1, result.upper, result.upper_error, reach, 1)
    if result.lower > 0:
        check(treatment, method, 0.1, result.lower, result.lower_error, reach, -1)
