"""Tables as they are published, the meanings that users give to columns, and matrices."""

import json
import re
import shlex

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hepbelt
from hepbelt import Channel, HepbeltWarning
from hepbelt.cli.main import main

WANTED = [[7, 2], [5.2, 1.4], [1.1, 0.5]]
YAML = """
independent_variables:
- header: {name: MET, units: GeV}
  values: [{low: 250, high: 300}, {low: 300, high: 500.0}]
dependent_variables:
- header: {name: Events}
  qualifiers: [{name: SQRT(S), units: GeV, value: 13000}, {name: Process, value: Data}]
  values: [{value: 7}, {value: 2}]
- header: {name: Events}
  qualifiers: [{name: SQRT(S), units: GeV, value: 13000}, {name: Process, value: Total background}]
  values:
  - value: 5.2
    errors: [{symerror: 0.66, label: stat}, {asymerror: {plus: .88, minus: -.5}, label: "sys,jes"}]
  - {value: 1.4, errors: [{symerror: 0.3, label: stat}, {symerror: 28.5714%, label: "sys,jes"}]}
"""
# hepdata-converter wrote these two, the first from the table above.
CSV = """\
#: name: Table 1
#: description: Yields, in "bins" of
MET, see text.
#: data_file: t1.yaml
#: keyword reactions: P P --> X
#: SQRT(S) [GeV],,,13000
#: Process,,,Data
MET [GeV],MET [GeV] LOW,MET [GeV] HIGH,Events
275.0,250,300,7
400.0,300,500.0,2

#: SQRT(S) [GeV],,,13000
#: Process,,,Total background
MET [GeV],MET [GeV] LOW,MET [GeV] HIGH,Events,stat +,stat -,"sys,jes +","sys,jes -"
275.0,250,300,5.2,0.66,-0.66,0.88,-0.5
400.0,300,500.0,1.4,0.3,-0.3,28.5714%,-28.5714%

"""
CSV_MATRIX = """\
#: name: Table 2
#: description: Covariance
#: data_file: t2.yaml
MET [GeV],MET [GeV] LOW,MET [GeV] HIGH,MET [GeV],MET [GeV] LOW,MET [GeV] HIGH,Covariance
275.0,250,300,275.0,250,300,1.21
275.0,250,300,400.0,300,500,0.2
400.0,300,500,275.0,250,300,0.2
400.0,300,500,400.0,300,500,0.25

"""
JSON = {
    "headers": [{"name": "Region", "colspan": 1}, {"name": "Events", "colspan": 3}],
    "x_count": 1,
    "qualifiers": {
        "Process": [
            {"group": k, "colspan": 1, "value": v} for k, v in enumerate(["Data", "a", "SM"])
        ]
    },
    "values": [
        {
            "x": [{"value": name}],
            "y": [
                {"group": 0, "value": n},
                {"group": 1, "value": "-"},
                {"group": 2, "value": b, "errors": [{"symerror": error, "label": "total"}]},
            ],
        }
        for name, n, b, error in (("SR1", "7.0", "5.2", 1.1), ("SR2", 2, 1.4, "0.5"))
    ],
}
TRANSPOSED = """
independent_variables: [{header: {name: Process}, values: [{value: Observed}, {value: Total SM}]}]
dependent_variables:
- {header: {name: SR1}, values: [{value: 7}, {value: 5.2, errors: [{symerror: 1.1}]}]}
- {header: {name: SR2}, values: [{value: 2}, {value: 1.4, errors: [{symerror: 5e-1}]}]}
"""
ATLAS_STYLE = r"""
\begin{table}\caption{Yields, 100\% of them} % \begin{tabular}{l} old
\begin{tabular*}{\textwidth}{@{\extracolsep{\fill}}l*{2}{r@{$\,\pm\,$}l}}
\toprule \noalign{\smallskip}
{\bf Signal region} & \multicolumn{2}{c}{SR1} & \multicolumn{2}{c}{\textbf{SR2}} \\[-0.05cm]
\cmidrule(lr){2-3}
Observed events & \multicolumn{2}{c}{$7$} & \multicolumn{2}{c}{$2$} \\ \midrule
Fitted bkg events & $5.2$ & $1.1$ & $\phantom{0}1.4$ & $0.5$ \\
\multicolumn{5}{l}{Processes} \\
$t\bar{t}$ & $5.0$ & $1.0$ & $1.4$ & $0.5$ \\
$Z$+jets & $0.2$ & $0.1$ & \multicolumn{2}{c}{--} \\ \bottomrule
\end{tabular*}\end{table}
"""
SIGN_COLUMN = r"""\begin{tabular}{lrclr}
Region & \multicolumn{3}{c}{Background} & \begin{tabular}{c}Observed\\events\end{tabular} \\
SR\_1 & 5.2 & $\pm$ & 1.1 & 7 \\ SR\_2 & 1{,}4 & $\pm$ & 0{,}5 & 2
\end{tabular}"""


def read(here, text, name="t.csv", **options):
    (here / name).write_text(text, encoding="utf-8")
    return hepbelt.read_table(name, **options)


def numbers(channels, fields=("observed", "background", "background_error")):
    return [np.concatenate([getattr(channel, field) for channel in channels]) for field in fields]


def test_the_published_samples(samples):
    files = list((samples / "made/published").iterdir())
    assert len(files) >= 4
    for file in files:
        assert_allclose(numbers(hepbelt.read_table(file)), WANTED)
        assert main(["limits", str(file)]) == 0


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("t.yaml", YAML),
        ("t.yml", TRANSPOSED),
        ("t.csv", CSV),
        ("t.csv", CSV.replace("\n", "\r\n")),
        ("t.csv", CSV.replace("-0.5", "−0.5").replace("MET [GeV],", "met [GeV],", 1)),
        ("t.csv", "data,bkg,source\n7,5.2±1.1,A\n2,1.4±.5,B"),
        ("t.tex", ATLAS_STYLE),
        ("t.txt", SIGN_COLUMN),
        ("t.csv", "#: by hand\nregion,obs,bkg,err\nA,7,5.2,1.1\nB,2,1.4,.5"),
        ("t.csv", "region,data,bkg\nA,7,5.2(11)\nB,2,1.40(50)"),
        ("t.csv", "region;data;bkg\nA;7;5,2(1,1)\nB;2;14(3)(4)e-1"),
        ("t.csv", "region,data,bkg\nA,7,(520 ± 110)e-2\nB,2,$(14^{+5}_{-2})\\times10^{-1}$"),
        ("t.csv", "region,data,bkg,err\nA,7,0.52×10¹,1.1\nB,2,14 x 10^-1,5·10⁻¹"),  # noqa: RUF001
        ("t.csv", "region,data,bkg,variance\nA,7,5.2,1.21\nB,2,1.4,.25"),
        ("t.csv", "region,data,bkg,σ²\nA,7,5.2,1.21\nB,2,1.4,.25"),
        ("t.csv", "region,top,W+jets,total,data\nA,5±.66,.2±.88,5.2,7\nB,-,1.4±.5,1.4,2"),
        ("t.csv", ",A,B\ntop,5,1\nfakes,.2,.4\nTotal,5.2±1.1,1.4±.5\nData,7,2"),
    ],
    ids=lambda value: value[:25],
)
def test_forms(here, name, text):
    assert_allclose(numbers(read(here, text, name)), WANTED, rtol=1e-5)
    assert main(["limits", name]) == 0


def test_hepdatas_json_and_its_bin_edges(here):
    with pytest.warns(HepbeltWarning, match="ignoring the columns 'a'"):
        assert_allclose(numbers(read(here, json.dumps(JSON), "t.json")), WANTED)
    assert main(["limits", "t.json", "--columns", "a=none"]) == 0
    for name, text in (("t.yaml", YAML), ("t.csv", CSV)):
        (channel,) = read(here, text, name)
        assert (channel.axes[0].edges, channel.axes[0].title) == ((250, 300, 500), "MET [GeV]")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.yaml", "name: Table 1", "is not one HEPData table"),
        ("t.yaml", "a: 1\n---\nb: 2", "is not one table in YAML"),
        ("t.yaml", "[" * 100_000, "nest"),
        ("t.yaml", YAML.replace("{value: 7}, ", ""), "as many values each"),
        ("t.yaml", YAML.replace("name: Events", "name: Events, units: 1/GeV"), "--columns"),
        ("t.tex", r"\begin{tabular}{ll} a & b", "no complete tabular"),
        ("t.tex", SIGN_COLUMN * 2, "choose one with sheet"),
        ("t.csv", "region,data,bkg\nA,7,2.3 ± 0.4 x 10^-2", "is not a number"),
        ("t.csv", "region,n_on,n_off,alpha,bkg\nA,7,40,.2,8", "would count twice"),
        ("t.csv", "region,top,fakes,total,data\nA,1,1,9,7", "holds numbers"),
    ],
    ids=lambda value: value[:25],
)
def test_doubts_are_named(here, name, text, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read(here, text, name)


@pytest.mark.parametrize(
    ("text", "upper"),
    [
        ("region,observed,background,upper,lower\nSR1,7,5.2,2.6,2.1", 8.732),
        ("mode,N_bkg,syst (%),N_obs\nchannel1,0.2 ± 0.1,30,0", 2.540),
        ("region,top,fakes,data\nA,3.1 ± 0.66,2.1 ± 0.88,7", 7.804),
        ("region,observed,background,error,error\nA,7,5.2,1.1,9", 7.804),
    ],
)
def test_the_flag_that_a_message_shows_settles_it(here, text, upper):
    with pytest.raises(ValueError, match="--columns") as caught:
        read(here, text)
    flag = re.search(r"--columns(?: (?:'[^']*'|\S+=\w+))+", str(caught.value))[0]
    assert main(["limits", "t.csv", *shlex.split(flag), "-o", "r.json"]) == 0
    assert hepbelt.read_limits("r.json").columns["upper"] == pytest.approx([upper], abs=1e-3)


@pytest.mark.parametrize("name", ["expected", "upper", "significance", "p_value", "mass", "x"])
def test_no_column_of_numbers_is_left_out_silently(here, name):
    text = f"region,{name},background,err,observed\nSR1,0.5,0.04,0.01,3"
    with pytest.raises((ValueError, HepbeltWarning), match=f"'{name}'.*--columns"):
        read(here, text)
    assert read(here, text, columns={name: None})[0].background == 0.04


def test_columns_name_what_is_not_understood(here):
    text = "Zone,Seen it,Guess,Spread,Model\nA,7,5.2,1.1,3\nB,2,1.4,.5,1"
    columns = {
        "seen it": "observed",
        "Guess": "background",
        4: "background_error",
        "Model": "signal",
    }
    assert_allclose(numbers(read(here, text, columns=columns)), WANTED)
    (here / "s.toml").write_text('file = "t.csv"\n[columns]\nGuess = "signal"\nModel = "wrong"')
    with pytest.raises(ValueError, match="calls 'Model' 'wrong'; choose from"):
        hepbelt.load_search("s.toml").read()
    with pytest.raises(ValueError, match=r"no column 'Modle'.*did you mean 'Model'"):
        read(here, text, columns=columns | {"Modle": None})


def test_on_and_off_counts(here):
    (channel,) = read(here, "source,N_on,N_off,alpha\nCrab,12,40,0.2")
    wanted = hepbelt.interval(12, hepbelt.Sideband(40, 0.2)).upper
    assert hepbelt.limits(channel).columns["upper"] == pytest.approx([wanted])


@pytest.mark.parametrize(
    "rows",
    [
        "200,A,12,10,30\n,B,2,1.5,8\n400,A,12,10,3\n,B,2,1.5,1",
        "200,A,12,10,30\n,B,2,1.5,8\n400,C,12,10,3",
        "200,A,12,10,30\n200,B,2,1.5,8\n400,A,12,10,3\n,B,2,1.5,1",
        "200,A,12,10,30\n,CR,9,9,0\n400,A,12,10,3\n,CR,9,9,0",
    ],
)
def test_merged_cells_are_no_common_rows(here, rows):
    with pytest.raises(ValueError, match="the point is empty, as merged cells leave it"):
        read(here, f"point,channel,observed,background,signal\n{rows}")


@pytest.mark.parametrize(
    "signal",
    [
        [3, 2],
        {"B": 2, "A": 3},
        "3\n2\n",
        "region,signal\nB,2\nA,3",
        "bin,T2tt\n1,3\n2,2",
        "independent_variables: [{header: {name: SR}, values: [{value: A}, {value: B}]}]\n"
        "dependent_variables: [{header: {name: Events}, values: [{value: 3}, {value: 2}]}]",
    ],
)
def test_a_signal_from_elsewhere(here, signal):
    if isinstance(signal, str):
        (here / "s.txt").write_text(signal)
        signal = "s.txt"
    channels = read(here, "region,data,bkg\nA,7,5.2\nB,2,1.4", signal=signal)
    assert numbers(channels, ["signal"])[0].tolist() == [3, 2]


def test_signals_for_several_points_with_their_errors(here):
    (here / "s.csv").write_text("point,region,signal,error\n1,A,4,1\n1,B,2,1\n2,B,1,0\n2,A,2,1")
    points = read(here, "region,data,bkg\nA,7,5.2\nB,2,1.4", signal="s.csv")[0].points
    assert_allclose(numbers(points[2], ["signal", "efficiency_error"]), [[2, 1], [0.5, 0]])
    (here / "s.csv").write_text("region,signal\nA,4")
    with pytest.raises(ValueError, match=r"s\.csv has no signal for 'B'"):
        hepbelt.read_table("t.csv", signal="s.csv")


def test_a_search_is_reinterpreted_in_one_command(here):
    for name, text in (("y.yaml", YAML), ("m.csv", CSV_MATRIX), ("s.csv", "MET,signal\n1,3\n2,2")):
        (here / name).write_text(text)
    assert (
        main("combine y.yaml --covariance m.csv --signal s.csv --asymptotic -o r.json".split()) == 0
    )
    channel, matrix = Channel("SR", *WANTED, signal=[3, 2]), [[1.21, 0.2], [0.2, 0.25]]
    wanted = hepbelt.combine(channel, covariance=matrix, asymptotic=True).upper
    assert hepbelt.read_limits("r.json").upper == pytest.approx(wanted, rel=1e-6)


CORRELATION = [[1, 0.5, 0.25], [0.5, 1, 0.35], [0.25, 0.35, 1]]


def pairs(names, order=(2, 0, 1)):
    return "\n".join(f"{names[i]},{names[j]},{CORRELATION[i][j]}" for i in order for j in order)


def matrix_from(here, text, kind="correlation"):
    (here / "t.csv").write_text("channel,background,error\nA,5,1\nB,6,1\nC d,7,1")
    (here / "m.csv").write_text(text, encoding="utf-8")
    (here / "s.toml").write_text(f"file = 't.csv'\n{kind} = 'm.csv'")
    search = hepbelt.load_search("s.toml")
    return search.combining(search.read())[kind]


@pytest.mark.parametrize(
    "text",
    [
        "#: name: Table 3\nbin x,bin y,Correlation\n" + pairs(["A", "B", "C d"]),
        pairs([0.5, 1.5, 2.5]),
        "corr,i,j\n.5,B,A\n.25,C d,A\n.35,C d,B",
        "i,j,rho\nB,A,.5\nC d,A,.25\nC d,B,.35",
        "Correlation of the backgrounds\n1,.5,.25\n.5,1,.35\n.25,.35,1",
        "sep=;\nOur matrix;;\n1;0,5;0,25\n0,5;1;0,35\n0,25;0,35;1",
        "100%\n50 %,100%\n25%,35%,100%",
        "100,50,25\n50,100,35\n25,35,100",
        ',"C\nd",A,B\n"C\nd",1,.25,.35\nA,.25,1,.5\nB,.35,.5,1',
        r"\begin{tabular}{lccc} & A & B & C d\\ A&1&.5&.25\\ B&--&1&.35\\ C d&--&--&1\end{tabular}",
    ],
)
def test_forms_of_a_matrix(here, text):
    assert_allclose(matrix_from(here, text), CORRELATION)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (",,\n,,", "is empty"),
        ("A,B,C d", "has no numbers"),
        ("Title\n,A,B\nA,,\nB,,", "has no numbers"),
        ("x,y,Correlation\n" + pairs([1, 2, 3]), "holds the correlation.*use --correlation"),
        ("A,A,1\nB,B,1\nC d,C d,1\nA,B,.5\nA,C d,.2", "no row for 'B', 'C d'"),
        (pairs([1, 2, 3]) + "\n1,2,.1", "is there twice"),
        ("1%,0,0\n0,1,0\n0,0,1", "in percent, but a covariance"),
    ],
)
def test_mistakes_in_a_matrix(here, text, message):
    with pytest.raises(ValueError, match=f"m.csv.*{message}"):
        matrix_from(here, text, "covariance")
