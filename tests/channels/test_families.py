"""Envelopes and replicas, with the figures of one search from an independent fit."""

import numpy as np
import pytest
from making import histogram

import hepbelt
from hepbelt import Channel, HepbeltWarning, StatisticalModel

BACKGROUND, EFFECT = np.array([50.0, 30.0, 8.0]), np.array([0.3, 1.0, 2.0])
SCALES = ["muR0.5_muF0.5", "muR0.5_muF1", "muR1_muF0.5", "muR1_muF2", "muR2_muF1", "muR2_muF2"]


def model_with(shifts, of_signal=None):
    variations = {"b": {name: histogram(BACKGROUND * (1 + x)) for name, x in shifts.items()}}
    variations["signal"] = {n: histogram([1, 3, 4] * (1 + x)) for n, x in (of_signal or {}).items()}
    background = {"b": histogram(BACKGROUND, np.sqrt(0.01 * BACKGROUND))}
    signal = histogram([1, 3, 4], 0.0)
    return StatisticalModel(
        Channel.from_histograms(
            "SR", histogram([52, 31, 9]), background, signal=signal, variations=variations
        )
    )


def limit(model):
    return hepbelt.combine(model, method="cls", cl=0.95, asymptotic=True).upper


def test_an_envelope_replaces_scale_variations():
    sizes = [0.12, 0.08, 0.04, -0.04, -0.08, -0.12]
    model = model_with({name: x * EFFECT for name, x in zip(SCALES, sizes, strict=True)})
    with pytest.warns(HepbeltWarning, match="6 one-sided.*Hessian.*with_replicas.*with_envelope"):
        assert limit(model) == pytest.approx(2.51, abs=0.01)
    assert limit(model.with_envelope("scales", "muR*")) == pytest.approx(2.115, abs=0.003)
    assert limit(model.symmetrized("muR*")) == pytest.approx(2.51, abs=0.01)


def test_an_envelope_does_not_mirror_its_members():
    model = model_with({"a1": 0.1 * EFFECT, "a2Down": np.array([-0.05, 0.2, 0.0])})
    shift = model.with_envelope("a", "a*")[0].shifts["a"]
    assert shift.up / BACKGROUND == pytest.approx([0.03, 0.2, 0.2])
    assert shift.down / BACKGROUND == pytest.approx([-0.05, 0.0, 0.0])


def test_replicas_count_as_their_spread():
    sizes = np.random.default_rng(0).normal(size=100)
    sizes *= 0.03 / np.sqrt(np.mean(sizes**2))
    model = model_with({f"pdf{k}": x * EFFECT for k, x in enumerate(sizes)})
    assert limit(model.with_replicas("pdf", "pdf*")) == pytest.approx(1.81, abs=0.01)


def test_replicas_keep_the_covariance_of_background_and_signal():
    rng = np.random.default_rng(1)
    shifts = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 6)) * np.repeat([0.02, 1e-4], 3)
    names = [f"pdf{k}" for k in range(60)]
    model = model_with(*(dict(zip(names, part, strict=True)) for part in np.hsplit(shifts, 2)))
    (channel,) = model.with_replicas("pdf", "pdf*")
    assert len(channel.shifts) <= 3
    kept = np.array(
        [
            np.r_[shift.up / BACKGROUND, channel.signal_shifts[name].up / [1, 3, 4]]
            for name, shift in channel.shifts.items()
        ]
    )
    errors = np.sqrt(np.mean(shifts**2, axis=0))
    scale = np.outer(errors, errors)
    assert kept.T @ kept / scale == pytest.approx(shifts.T @ shifts / 60 / scale, abs=0.01)


def test_a_name_can_be_split_by_process():
    model = model_with({"renorm": 0.1 * EFFECT}, {"renorm": 0.2 * EFFECT})
    (channel,) = model.renamed({"renorm": "renorm_b"}, processes="b")
    assert (list(channel.shifts), list(channel.signal_shifts)) == (["renorm_b"], ["renorm"])


def test_search_files_have_tables_for_families(here):
    model_with({f"mu{k}": x * EFFECT for k, x in enumerate([0.1, -0.1, 0.05])}).symmetrized().write(
        "w.json"
    )
    (here / "s.toml").write_text('file = "w.json"\n[envelope]\nscales = "mu?"\n')
    assert list(hepbelt.load_search("s.toml").read()[0].shifts) == ["scales"]
