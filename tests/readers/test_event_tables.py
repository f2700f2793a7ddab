"""Tables of events and of partitions, as people save them."""

import numpy as np
import pytest

import hepbelt
from hepbelt import HepbeltWarning

PARTITIONS = "partition,exposure,width\nfirst,20.0,1.8\nsecond,45.0,1.2\n"
EVENTS = "partition,energy\nfirst,10.5\nfirst,70.25\nsecond,52.0\n"
SEARCH = """
[spectrum]
name = "{partition}"
table = "partitions.csv"
events = { file = "events.csv", variable = "energy", match = "partition" }
window = [0, 100]
signal = { shape = "peak", events = "0.05 * exposure", mean = 50, width = "width" }
background = { shape = "flat", events = "rate * exposure" }

[parameters]
rate = { value = 0.1, low = 0 }
"""


def read(here, partitions=PARTITIONS, events=EVENTS, search=SEARCH):
    for name, text in (("partitions.csv", partitions), ("events.csv", events), ("s.toml", search)):
        (here / name).write_text(text)
    return [
        (c.name, c.events.tolist(), c.signal.sum()) for c in hepbelt.load_search("s.toml").read()
    ]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: f"Run 2, all detectors\n\n{text}",
        lambda text: text.split("\n", 1)[0].upper() + "\n" + text.split("\n", 1)[1],
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace("energy", "Energy [keV]"),
    ],
)
def test_the_form_of_a_table_changes_nothing(here, change):
    assert read(here, change(PARTITIONS), change(EVENTS)) == read(here)


def test_a_total_is_no_partition(here):
    with pytest.warns(HepbeltWarning, match="line 4: leaving out 'Total'"):
        assert read(here, PARTITIONS + "Total,65.0,\n") == read(here)
    with pytest.raises(ValueError, match="line 4: 'Total' is called a total"):
        read(here, PARTITIONS + "Total,80.0,1.5\n")


def test_an_empty_cell_is_named(here):
    with pytest.raises(ValueError, match=r"partitions.csv, line 3, column 'width': .* empty"):
        read(here, PARTITIONS.replace("1.2", ""))
    with pytest.raises(ValueError, match=r"events.csv, line 2, column 'energy': .* empty"):
        read(here, events=EVENTS.replace("10.5", ""))


def test_a_parameter_may_not_hide_a_column(here):
    with pytest.raises(ValueError, match=r"'exposure' is both a column of .*partitions.csv"):
        read(here, search=SEARCH + "exposure = { value = 1.0, error = 0.1 }\n")


def test_a_count_of_points_is_limited(here):
    with pytest.raises(ValueError, match=r"count of points is 1e\+09"):
        read(here, search="points = { first = 1, last = 2, count = 1e9 }\n" + SEARCH)


def test_one_column_and_no_events(here):
    (here / "one.csv").write_text("energy\n1,5\n2,25\n")
    (here / "none.csv").write_text("run,energy\n")
    assert hepbelt.read_events(["one.csv", "none.csv"], "energy").tolist() == [1.5, 2.25]


def test_parquet_has_nulls_lists_and_structs(here):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {
        "x": [1.0, 2.0, 3.0, None],
        "flag": [1, None, 0, 1],
        "kind": arrow.array([7, 5, None, 7]).dictionary_encode(),
        "met": [{"pt": 10.0}, {"pt": 20.0}, None, {"pt": 40.0}],
        "jets": [[{"pt": 5.0}, {"pt": 6.0}], [], [{"pt": 7.0}], None],
    }
    parquet.write_table(arrow.table(columns), "e.parquet", row_group_size=3)
    for variable, cut, expected in (
        ("x", "flag != 0", [1]),
        ("x", "kind > 0", [1, 2]),
        ("met.pt", None, [10, 20, 40]),
        ("Sum$(jets.pt)", None, [11, 0, 7, 0]),
        ("jets.pt[0]", "x > 0", [5, 7]),
    ):
        assert np.array_equal(hepbelt.read_events("e.parquet", variable, cut=cut), expected)
