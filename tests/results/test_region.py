"""How a region is printed and written."""

import zipfile

import numpy as np
import pytest
import yaml

import hepbelt
from hepbelt import Channel

pytestmark = pytest.mark.filterwarnings("ignore:.*grid")


def test_digits_follow_the_width_and_each_table_has_its_level(here):
    region = hepbelt.confidence_region(
        Channel("SR", 20, 10.0),
        signal=lambda m: 10 + 100 * (m - 125.08),
        grid={"m": np.linspace(125.0, 125.25, 51)},
        cl=[0.68, 0.95],
        titles=["$m_H$ [GeV]"],
    )
    region.write("region.tex")
    low, high = region.intervals(0.68)[0]
    text = (here / "region.tex").read_text()
    assert f"{low:.3f}" in text
    assert f"{high:.3f}" in text
    assert r"\$" not in text

    plane = hepbelt.confidence_region(
        Channel("SR", [20, 20], 10.0),
        signal=lambda a, b: [a, b],
        grid=dict.fromkeys("ab", np.linspace(0, 30, 16)),
        cl=[0.68, 0.95],
    )
    plane.write("plane.zip")
    with zipfile.ZipFile("plane.zip") as archive:
        _, *tables = yaml.safe_load_all(archive.read("submission.yaml"))
        contours = [table for table in tables if "contour" in table["description"].lower()]
        for table in contours:
            variable, *_ = yaml.safe_load(archive.read(table["data_file"]))["dependent_variables"]
            (level,) = [cl for cl in ("68", "95") if cl in str(variable["qualifiers"])]
            assert f"{level}% CL" in table["description"]
    assert len(contours) >= 2


def test_a_unicode_minus_is_a_minus(here):
    rows = [f"{c},SR,9,2.0,{s}" for c, s in (("−2", 16), ("−1", 4), ("0", 0), ("1", 5))]
    (here / "t.csv").write_text("\n".join(["point,channel,observed,background,signal", *rows]))
    assert list(hepbelt.confidence_region(hepbelt.read_table("t.csv")).points) == [-2, -1, 0, 1]
