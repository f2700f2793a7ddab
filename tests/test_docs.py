"""Runs the code in the README and the docs, each page from top to bottom in a folder of its own.

A block's first line says what happens to it:

- `sh` and `python` are run, and `pycon` is a doctest;
- `text output` holds lines that the block before it must have printed;
- `toml NAME`, `csv NAME`, `yaml NAME` and `text NAME` are saved under that name;
- `sh setup` is for `.ci/run`, `sh benchmark` for an idle machine, and `sh checkout` for a clone;
- `{...}` is for Sphinx, and `text diagram` for the reader alone.
"""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from processes import PROJECT, python

import hepbelt
from hepbelt.results.limits import FIELDS

PAGES = [PROJECT / "README.md", PROJECT / "CHANGELOG.md", *sorted((PROJECT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```([\w{}-]+) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return (PROJECT / page).read_text(encoding="utf-8")


def shell(code):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", code], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, code + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[] if page.stem == "README" else pytest.mark.slow)
        for page in PAGES
        if "```" in text_of(page)
    ],
)
def test_the_code_on_a_page_runs(page, here):
    (here / "examples").symlink_to(PROJECT / "examples")
    if page.name == "README.md":  # as its first command does
        python("examples/simulated_search.py", "example")
    names, printed, blocks = {}, "", BLOCK.findall(text_of(page))
    assert 2 * len(blocks) == text_of(page).count("```")
    for language, mark, code in blocks:
        match language, mark:
            case "sh", "":
                printed = shell(code)
            case "python", "":
                (here / "script.py").write_text(code, encoding="utf-8")
                printed = python("script.py")[0]
            case "pycon", "":
                test = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
                assert doctest.DocTestRunner().run(test, clear_globs=False).failed == 0
                names = test.globs
            case "text", "output":
                assert code in printed
            case ("{toctree}" | "{eval-rst}", "") | ("text", "diagram"):
                pass
            case "toml" | "csv" | "yaml" | "text", name:
                (here / name).write_text(code, encoding="utf-8")
            case _:
                assert f"{language} {mark}" in ("sh setup", "sh benchmark", "sh checkout")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", text_of(page))):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", text_of(page.parent / (target or page)), re.MULTILINE
            )
            words = [re.sub(r"[^\w -]", "", heading).lower() for heading in headings]
            assert anchor in [text.replace(" ", "-") for text in words]


def test_the_reference_is_complete():
    public = [name for name in hepbelt.__all__ if name != "__version__"]
    words = set(re.findall(r"\w+", text_of("docs/api.md")))
    assert {*public, *FIELDS, *hepbelt.Flag.__members__} <= words
    flags = re.compile(r"--[a-z-]+")
    documented = {"--help", *flags.findall(text_of("docs/commands.md"))}
    commands = "interval belt limits combine measure model scan diagnose study region"
    for command in [*commands.split(), "gaussian", "binomial"]:
        assert set(flags.findall(python("-m", "hepbelt", command, "--help")[0])) <= documented
