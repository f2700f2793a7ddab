import numpy as np
from numpy.testing import assert_allclose

import hepbelt
from hepbelt import Channel, StatisticalModel


def test_before_the_fit_a_free_process_has_no_error_from_rounding():
    regions = [
        Channel(name, [count, count], {"top": [3.1, 1.7]}, 0.2, signal=float(name == "a"))
        for name, count in zip("abcd", (30, 77, 53, 131), strict=True)
    ]
    model = StatisticalModel(regions).with_normalization_error("norm", 0.1, "top")
    check = hepbelt.diagnose(model.with_abcd("fakes", *"abcd"), asymptotic=True)
    yields = check.yields["a"]
    assert not yields.error_of("fakes", "before").any()
    assert_allclose(yields.error_of("top", "before"), np.hypot([0.31, 0.17], 0.2), rtol=0.05)
    assert "nominal signal" in check.table_of_yields()
