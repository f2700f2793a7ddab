"""The quoted error of profiled limits holds their bias too."""

import exact_toys
import numpy as np
import pytest

import hepbelt

pytestmark = pytest.mark.filterwarnings("ignore::hepbelt.HepbeltWarning")


@pytest.mark.slow
def test_the_mean_pull_is_zero_and_a_bias_of_two_percent_would_show():
    found = [
        exact_toys.deviation(
            exact_toys.large_search(seed, most=30), exact_toys.METHODS[seed % 3], 0.9, seed, 8000
        )
        for seed in range(60)
    ]
    misses, errors = np.array([pair for pair in found if np.isfinite(pair[0])]).T

    def mean_pull(bias):
        """In units of its own error."""
        return np.sum((misses + bias) / errors) / len(misses) ** 0.5

    assert abs(mean_pull(0.0)) < 2.5
    assert min(abs(mean_pull(0.02)), abs(mean_pull(-0.02))) > 2.5
    assert np.mean((misses / errors) ** 2) < 1.2**2


@pytest.mark.parametrize("seed", range(3))
def test_atlas_sbottom_a(samples, seed):
    """The answer is from runs with 140 nodes, and from regions on a grid of strengths."""
    files = (next(samples.glob(f"workspaces/sbottom_A_{k}*")) for k in ("background", "patch"))
    result = hepbelt.combine(hepbelt.read_workspace(*files), seed=seed)
    assert result.upper_error < 0.013
    assert result.upper == pytest.approx(1.186, abs=3 * np.hypot(result.upper_error, 0.004))
