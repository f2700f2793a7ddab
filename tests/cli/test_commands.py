import pytest
from making import histogram, write_events, write_objects

import hepbelt
from hepbelt.cli.main import main


@pytest.fixture
def run(here, capsys):
    write_objects(
        "shapes.root",
        {
            "SR/data": histogram([4, 1]),
            "SR/tt": histogram([2, 2], flow=(0, 1)),
            "SR/tt_jesUp": histogram([4, 3], flow=(0, 1)),
        },
    )
    (here / "counts.csv").write_text("channel,observed,background\n../up,1,2\n../up,3,2\none,0,3\n")

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return status, out, [line for line in err.splitlines() if "compiling" not in line]

    return run


HISTOGRAMS = "limits shapes.root --observed {channel}/data --background {channel}/tt"


def test_interval(run):
    lower, upper = hepbelt.interval(9, 3, 1, cl=0.95, method="alternative", efficiency_error=0.1)
    line = (
        "interval 9 3.0 --background-error 1 --cl 95% --method alternative --efficiency-error 10%"
    )
    assert run(line)[1].startswith(f"[{lower:.6f}, {upper:.6f}]")
    assert "empty" in run("interval 0 3 --method upper")[1]


def test_belt(run, here):
    status, out, _ = run("belt 3.0 --background-error 0 1 1.8 -o belt.png")
    assert (status, (here / "belt.png").read_bytes()[1:4]) == (0, b"PNG")
    assert out.splitlines()[4].split() == "0 [0, 0.9530] [0, 1.174] [0, 1.252]".split()
    assert run("belt 3 --true-background 2 -o coverage.pdf")[0] == 0


def test_limits_with_the_options_for_errors(run):
    flags = "--variations {nominal}_{source}{direction} --normalization-errors tt=80%"
    flags += " --rebin sum --flow"
    status, out, err = run(f"{HISTOGRAMS} {flags} --show-errors -o a.root -o b.tex")
    assert (status, err) == (0, [])
    assert hepbelt.read_limits("a.root")["SR"]["upper"] == hepbelt.interval(5, 5, 5).upper
    assert "normalization of tt" in out


def test_warnings_go_to_standard_error(run):
    status, out, (warning,) = run(f"{HISTOGRAMS} --blind")
    assert (status, warning.split(":")[1]) == (0, " warning")
    assert "overflow" not in out
    assert "observed" not in out


def test_plots_stay_in_their_folder(run, here):
    assert run("limits counts.csv --plots out/plots")[0] == 0
    pictures = sorted(str(path.relative_to(here)) for path in here.rglob("*.png"))
    assert pictures == ["out/plots/_._up.png", "out/plots/single_bin_channels.png"]
    status, _, (error,) = run("limits counts.csv -o new.json --plots out/plots")
    assert (status, "--overwrite" in error, (here / "new.json").exists()) == (2, True, False)


@pytest.mark.parametrize("cluster", [False, True])
def test_flags_override_a_search_file_of_ntuples(run, here, cluster):
    from distributed import LocalCluster

    write_events("e.root", {"x": [1.0, 2.0, 3.0]})
    (here / "s.toml").write_text(
        "cl = 0.99\nobserved.files = 'e.root'\nbackground.mc.files = 'e.root'\nchannels.SR = 'x>1'"
    )
    line = "limits s.toml --cl 0.95 -o out.json"
    if cluster:
        with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as local:
            assert run(f"{line} --scheduler {local.scheduler_address}")[0] == 0
    else:
        assert run(f"{line} --workers 2")[0] == 0
    assert (
        hepbelt.read_limits("out.json")["SR"]["upper"]
        == hepbelt.interval(2, 2, 2**0.5, cl=0.95).upper
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("interval -1 3", "cannot be negative"),
        ("interval 1.5 3", "whole number"),
        ("interval nan 3", "finite"),
        ("interval six 3", "observed"),
        ("interval 1 3 --cl 90", "write 0.9"),
        ("interval 1 3 --method fc", "unified"),
        ("interval 1 3 --background-error 1 --monotone", "known background"),
        ("belt 3 -o belt.txt", ".png"),
        ("limits shapes.root", "(--background)"),
        ("limits shape.root --background x -o out.root", "did you mean 'shapes.root'"),
        (f"{HISTOGRAMS}t -o out.root", "did you mean 'SR/tt'"),
        (f"{HISTOGRAMS} -o shapes.root --overwrite", "is an input"),
        ("limits --background shapes.root:SR/tt --flow -o shapes.root --overwrite", "is an input"),
        (f"{HISTOGRAMS} -o nowhere/out.root", "does not exist"),
        (f"{HISTOGRAMS} --normalization-errors 0.1", "PROCESS=ERROR"),
        ("limits counts.csv --flow", "does not apply to a counts table"),
        ("limits counts.csv --scheduler tcp://127.0.0.1:1", "ntuples"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_nothing(run, here, line, message):
    before = {path: path.read_bytes() for path in here.iterdir()}
    status, out, (error,) = run(line)
    assert (status, out) == (2, "")
    assert message in error
    assert {path: path.read_bytes() for path in here.iterdir()} == before


@pytest.mark.parametrize("command", ["", "interval", "belt", "limits"])
def test_help_shows_examples(run, command):
    status, out, _ = run(f"{command} --help")
    assert status == 0
    assert f"examples:\n  hepbelt {command}" in out


def test_feldman_cousins_is_the_unified_ordering(capsys):
    assert main(["interval", "6", "3", "--method", "feldman-cousins"]) == 0
    assert "8.469346]  (90% CL, unified)" in capsys.readouterr().out


def test_plots_in_other_formats(here):
    (here / "t.csv").write_text("channel,observed,background,signal\na,1,2,3")
    assert main("limits t.csv --plots p --plot-format pdf svg --strength".split()) == 0
    assert (here / "p/single_bin_channels.pdf").read_bytes().startswith(b"%PDF")
    assert "signal strength" in (here / "p/single_bin_channels.svg").read_text()
