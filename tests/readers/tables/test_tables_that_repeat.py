"""Tables whose own redundancy shows how they must be read."""

import contextlib
import logging

import numpy as np
import pytest
from making import histogram, write_objects

import hepbelt
from hepbelt import HepbeltWarning
from hepbelt.searches.search import Search

HEAD = "channel,observed,background,background_error,signal\n"
ROWS = ["SR1,48,50,5,1\n", "SR2,2,1.4,0.5,8\n"]


def read(here, text, name="t.csv", **options):
    (here / name).write_text(text)
    return hepbelt.read_table(name, **options)


@pytest.mark.parametrize(
    "name",
    "total_first.csv total_column.tex unknown_rule.tex switched_off.tex substack.tex "
    "before_and_after.tex total_error.yaml".split(),
)
def test_the_samples_mean_one_search(samples, name):
    folder = samples / "made/silent"
    has_signal = name.startswith(("total_f", "total_c", "s"))
    warns = name.startswith(("total_f", "total_c"))
    with pytest.warns(HepbeltWarning, match="leaving out") if warns else contextlib.nullcontext():
        channels = hepbelt.read_table(
            folder / name, signal=None if has_signal else folder / "signal.csv"
        )
    assert [channel.name for channel in channels] == ["SR1", "SR2"]
    assert hepbelt.combine(channels).upper == pytest.approx(0.5144, abs=2e-4)


def test_a_missing_error_is_not_zero(samples, here):
    with pytest.raises(ValueError, match=r"1\.4 has no error"):
        hepbelt.read_table(samples / "made/silent/missing_error.yaml")
    assert read(here, "channel,background\na,5 +- 1\nb,2 +- 0\n")[1].background_error == 0


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("name", ["Total", "All regions", "SR (inclusive)"])
def test_a_named_total_is_left_out_wherever_it_stands(here, place, name):
    rows = [*ROWS[:place], f"{name},50,51.4,5.0,9\n", *ROWS[place:]]
    with pytest.warns(HepbeltWarning, match="leaving out"):
        assert [c.name for c in read(here, HEAD + "".join(rows))] == ["SR1", "SR2"]


def test_a_sum_of_another_name_is_never_dropped(here):
    text = HEAD + "SRX,50,51.4,5.0,9\n" + "".join(ROWS)
    with pytest.raises(ValueError, match="--channels SR1 SR2"):
        read(here, text)
    assert len(read(here, text, channels=["SR1", "SR2", "SRX"])) == 3
    with pytest.warns(HepbeltWarning, match="sum of the other rows"):
        assert len(read(here, "channel,observed,background\na,1,1\nb,2,2\nc,3,3\n")) == 3


@pytest.mark.parametrize("label", ["overall", "Total uncertainty", "sys,total", "everything"])
def test_an_error_that_sums_the_others_counts_once(here, label):
    cell = f"50 +- 3 (stat) +- 4 (syst) +- 5 ({label})"
    assert read(here, f'channel,background\na,"{cell}"\n')[0].background_error == 5


def test_a_total_of_the_systematic_errors_leaves_the_statistical_one(here):
    cell = "50 +- 12 (stat) +- 3 (jes) +- 4 (pdf) +- 5 (total syst)"
    assert read(here, f"channel,background\na,{cell}\n")[0].background_error == 13


def test_an_asymmetric_error_is_said_to_be_made_symmetric(here, caplog):
    with caplog.at_level(logging.INFO, "hepbelt"):
        assert read(here, "channel,background\na,5 +2 -1\n")[0].background_error == 2
    assert "made symmetric" in caplog.text


def test_latex_that_is_switched_off_or_unknown_enters_no_name(here):
    body = "\\begin{tabular}{lc}\nRegion & Background \\\\\n%s\nSR1 & 5 \\\\\n\\end{tabular}"
    for markup in (r"\Xhline{2pt}", r"\mysep", r"\begin{comment} old & 3 \\ \end{comment}"):
        assert [c.name for c in read(here, body % markup, "t.tex")] == ["SR1"]
    with pytest.raises(ValueError, match="macro that is not understood"):
        read(here, body % r"\rowstyle{bold}", "t.tex")


def test_numbered_labels_put_a_matrix_in_order(samples):
    folder = samples / "made/silent"
    matrix = str(folder / "three_bins_reversed.csv")
    search = Search({"file": folder / "three_bins.csv", "covariance": matrix, "asymptotic": True})
    assert search.combine().upper == pytest.approx(0.5434, abs=2e-4)


def test_the_labels_of_signals_are_never_ignored(here):
    def signals(rows):
        (here / "s.csv").write_text("channel,signal\n" + rows)
        channels = read(here, "channel,background\nSR1,5\nSR2,3\n", signal="s.csv")
        return [channel.signal.item() for channel in channels]

    assert signals("bin 2,8\nbin 1,1\n") == signals("sr 2,8\nsr 1,1\n") == [1, 8]
    with pytest.raises(ValueError, match="another order"):
        signals("met 200,8\nmet 100,1\n")
    with pytest.warns(HepbeltWarning, match="'low' as 'SR1', 'high' as 'SR2'"):
        assert signals("low,1\nhigh,8\n") == [1, 8]


def test_data_are_never_proposed_as_an_error(here):
    with pytest.raises(ValueError, match=r"\(2018\)=observed") as caught:
        read(here, "channel,background,Observed events (2018)\na,5,4\n")
    assert "=background_error" not in str(caught.value)


def test_densities_are_refused(here):
    wide = histogram([2.0, 1.0], edges=[0, 2, 6])
    write_objects("fit.root", {"shapes_prefit/SR/total_background": wide})
    with pytest.raises(ValueError, match="divides each bin by its width"):
        hepbelt.read_histograms("fit.root", background="shapes_prefit/{channel}/total_background")


def test_histograms_of_different_observables_are_not_added():
    import hist

    def filled(name):
        return hist.Hist.new.Reg(2, 0, 2, name=name).Weight().fill(np.array([0.5, 1.5]))

    output = {"top": {"met": filled("met"), "ht": filled("ht")}}
    with pytest.raises(ValueError, match="different observables"):
        hepbelt.from_hist(output, background="top")
    assert hepbelt.from_hist(output, background="top/met")[0].background.sum() == 2
