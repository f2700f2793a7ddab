"""coffea users pickle what `postprocess` returns, so released pickles must load and work."""

import pickle

import pytest
from making import DATA
from numpy.testing import assert_allclose

import hepbelt


@pytest.fixture
def released():
    return pickle.loads((DATA / "version1.pickle").read_bytes())


def test_channels_and_limits_of_version_1(released, tmp_path):
    channels, result = released
    assert_allclose(result["SR"]["upper"], [8.517736, 1.174039], atol=1e-6)
    assert_allclose(hepbelt.limits(channels)["SR"]["upper"], result["SR"]["upper"], rtol=1e-12)
    assert "8.518" in str(result)
    assert "total error" in channels[0].error_table()
    result.write(tmp_path / "again.root")
    assert hepbelt.read_limits(tmp_path / "again.root") == result
    assert pickle.loads(pickle.dumps(result)) == result
