"""Counts tables and search files, as people save them."""

import pytest
from making import histogram, write_events, write_objects

import hepbelt
from hepbelt import HepbeltWarning

CLEAN = (
    "channel,observed,background,background_error,signal\n"
    "SRé,4,2.5,0.5,1.25\nCR,1200,1180.5,30,0.125\nSRé,0,0.8,0.3,2\n"
)
WANTED = {
    "SRé": [[4, 0], [2.5, 0.8], [0.5, 0.3], [1.25, 2]],
    "CR": [[1200], [1180.5], [30], [0.125]],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(path, data, **options):
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return {
        c.name: [
            a if a is None else a.tolist()
            for a in (c.observed, c.background, c.background_error, c.signal)
        ]
        for c in hepbelt.read_table(path, **options)
    }


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("channel", "CHANNEL").replace("background_error", "Background Error"),
        CLEAN.replace("1180.5", '"1,180.5"').replace("1200", '"1,200"'),
        "Search for things, 2026\n\n" + CLEAN.replace("\nCR", "\n,,,,\n# a remark, in words\nCR"),
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace("1200", "1.200").replace("1180", "1.180"),
    ],
)
def test_every_form_gives_the_same_table(tmp_path, data):
    assert read(tmp_path / "t.csv", data) == WANTED


def test_doubts_are_settled_by_an_option(tmp_path):
    with pytest.raises(ValueError, match=r"line 2.*encoding="):
        read(tmp_path / "t.csv", CLEAN.encode("cp1252"))
    assert read(tmp_path / "t.csv", CLEAN.encode("cp1252"), encoding="cp1252") == WANTED
    with pytest.raises(ValueError, match=r"'1\.234' could be 1\.234 or 1234"):
        read(tmp_path / "t.csv", "channel;background\nSR;1.234\n")
    assert read(tmp_path / "t.csv", "channel;background\nSR;1.234\n", decimal=",")["SR"][1] == [
        1234
    ]


def test_names_that_look_the_same_are_one_channel(tmp_path):
    text = "channel,background\nSR é,1\nSR\N{NO-BREAK SPACE}é,2\nSR e\u0301,3\n"
    assert read(tmp_path / "t.csv", text) == {"SR é": [None, [1, 2, 3], [0, 0, 0], None]}


def test_a_row_of_totals_is_no_channel(tmp_path):
    with pytest.warns(HepbeltWarning, match="line 5: leaving out 'Total'"):
        assert read(tmp_path / "t.csv", CLEAN + "Total,1204,1183.8,30.8,3.375\n") == WANTED
    assert "Total" in read(tmp_path / "t.csv", CLEAN + "Total,7,5,1,1\n")


def test_a_channel_without_counts_is_blinded(tmp_path):
    assert read(tmp_path / "t.csv", CLEAN.replace("1200", ""))["CR"][0] is None


def test_other_columns(tmp_path):
    (tmp_path / "t.csv").write_text(
        "channel,bin,observed,background,efficiency_error,who\nSR,low,1,2,10%,me\n"
    )
    with pytest.warns(HepbeltWarning, match="ignoring the columns 'who'"):
        (channel,) = hepbelt.read_table(tmp_path / "t.csv")
    assert (channel.efficiency_error, channel.axes[0].labels) == (0.1, ("low",))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("background_error", "background_eror", "did you mean 'background_error'"),
        ("background_error", "jes", "'jes' holds numbers.*'jes_error'"),
        ("observed", "observd", "did you mean 'observed'"),
        ("signal", "observed", "two columns"),
        ("2.5", "2,5", "line 2.*in quotes"),
        (",0.5,", ",,", "line 2, column 'background_error': the cell is empty"),
        (",2.5,", ",5%,", "'5%' is not a number"),
        ("é,0,", "é,,", "line 4, column 'observed'"),
        ("é,0,", "é,0.5,", "line 4.*whole number"),
        ("CR,", ",", "line 3: the channel is empty"),
        (",0.125", "", "line 3"),
        ("CR,", '"CR,', "line 3: a quotation mark is not closed"),
        (CLEAN, "", "no header"),
    ],
)
def test_mistakes_in_a_table_are_named(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(tmp_path / "t.csv", CLEAN.replace(old, new, 1))
    assert "t.csv" in str(caught.value)


SEARCH = """
file = "in/shapes.root"
observed = "data.root:{channel}/data"
background = ["{channel}/tt"]
method = "alternative"
cl = "95%"
[normalization_errors]
tt = 0.25
"""


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "my [search]"
    (folder / "in").mkdir(parents=True)
    write_objects(folder / "in/shapes.root", {"SR/tt": histogram([4])})
    write_objects(folder / "data.root", {"SR/data": histogram([6])})
    return folder


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_search_file_has_paths_relative_to_itself(folder, encoding):
    (folder / "s.toml").write_text(SEARCH.replace("method", "Method"), encoding=encoding)
    result = hepbelt.load_search(folder / "s.toml").limits()
    assert result["SR"]["upper"] == hepbelt.interval(6, 4, 1, cl=0.95, method="alternative").upper
    assert hepbelt.load_search(folder / "s.toml", method="cls").limits().options.method == "cls"


def test_a_search_file_for_ntuples_or_a_table(folder):
    write_events(folder / "in/mc1.root", {"x": [1.0, 2.0, 7.0]})
    (folder / "s.toml").write_text(
        """
        observed = {files = "in/mc*.root"}
        [background.DY]
        files = ["in/mc1.root"]
        weight = "x"
        variations = {kUp = "2*x"}
        [channels]
        high = "x > 5"
        shape = {variable = "x", edges = [0, 5, 10]}
        """
    )
    high, shape = hepbelt.load_search(folder / "s.toml").read()
    assert (high.error_sources["k"], shape.background.tolist()) == (7, [3, 7])
    assert hepbelt.load_search(folder / "s.toml", channels=["shape"]).limits().channels == ["shape"]
    (folder / "counts.csv").write_text(CLEAN, encoding="utf-8")
    (folder / "s.toml").write_text('file = "counts.csv"\nefficiency_error = 0.1\nchannels = ["CR"]')
    assert hepbelt.load_search(folder / "s.toml").limits().columns["efficiency_error"] == [0.1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SEARCH.replace("method", "metod"), "unknown key 'metod'; did you mean 'method'"),
        (SEARCH.replace('"95%"', "95"), "write 0.95"),
        (SEARCH.replace('"95%"', "0,95"), "line 6.*with a point"),
        ("", "no background is named"),
        ("decimal = '.'" + SEARCH, "decimal does not apply to histograms"),
        ("[background.DY]\nfiles = 'x'\nwieght = 'w'", r"\[background.DY\]; did you mean 'weight'"),
        ("[background.DY]\nweight = 'w'", "files"),
    ],
)
def test_mistakes_in_a_search_file_are_named(folder, text, message):
    (folder / "s.toml").write_text(text)
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        hepbelt.load_search(folder / "s.toml")
    assert "s.toml" in str(caught.value)
