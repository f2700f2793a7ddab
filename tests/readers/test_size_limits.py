"""Input past a limit on its size is refused by name, in a process with 2 GB of memory."""

import openpyxl
import pytest
from processes import python

import hepbelt

CARD = "bin A\nobservation 1\nbin A A\nprocess s b\nprocess 0 1\nrate 1 1\n"
CAPPED = """
import resource, sys
from hepbelt.cli.main import main
resource.setrlimit(resource.RLIMIT_DATA, (2 * 1024**3,) * 2)
sys.exit(main())
"""
INPUTS = {
    "many.txt": (lambda: CARD + "".join(f"x{k} lnN - 1.01\n" for k in range(30_000)), "3000"),
    "fewer.txt": (lambda: CARD + "".join(f"x{k} lnN - 1.01\n" for k in range(3001)), "3000"),
    "long.txt": (lambda: CARD + "x lnN - 1.01\n" * 1_000_000, "200,000"),
    "deep.json": (lambda: '{"channels":' + "[" * 100_000 + "]" * 100_000 + "}", "nested"),
    "parsable.json": (lambda: '{"channels":' + "[" * 600 + "]" * 600 + "}", "nested"),
    "deep.toml": (lambda: "background = " + "[" * 100_000 + "]" * 100_000, "nested"),
    "dotted.toml": (lambda: "background" + ".a" * 100_000 + " = 1", "nested"),
}


@pytest.mark.parametrize("name", INPUTS)
def test_too_large_a_file(here, name):
    make, cause = INPUTS[name]
    (here / name).write_text(make())
    _, message = python("-c", CAPPED, "combine", name, status=2, OPENBLAS_NUM_THREADS=1)
    assert cause in message
    assert name in message or name == "fewer.txt"


def test_a_stray_cell_in_the_far_corner_of_a_workbook(here):
    book = openpyxl.Workbook()
    for row in (["channel", "observed", "background"], ["SR", 3, 2.5]):
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0%"
    book.save("formatted.xlsx")
    assert hepbelt.read_table("formatted.xlsx")[0].observed == 3
    book.active["XFD1048576"] = 1
    book.save("stray.xlsx")
    with pytest.raises(ValueError, match=r"stray\.xlsx, sheet 'Sheet' .* XFD1048576"):
        hepbelt.read_table("stray.xlsx")
