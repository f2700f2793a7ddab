"""Builds the manual as a site: sphinx-build -W docs site"""

from pathlib import Path

import hepbelt

project, release, copyright = "hepbelt", hepbelt.__version__, "the hepbelt developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", "hepbelt"
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_default_options = {"exclude-members": "__init__, __new__"}
add_module_names, napoleon_use_ivar, napoleon_use_rtype = False, True, False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 80

ROOT = Path(__file__).parents[1]


def read_top_level_pages(app, name, source):
    """The README is the front page. Its links start one folder up, as do those of the changelog."""
    if file := {"index": "README.md", "changelog": "CHANGELOG.md"}.get(name):
        text = (ROOT / file).read_text(encoding="utf-8").replace("](CHANGELOG.md", "](changelog.md")
        for other in ("LICENSE", "CITATION.cff"):
            text = text.replace(f"]({other})", f"](../{other})")
        contents = source[0].partition("\n\n")[2].partition("\n\n")[2]
        source[0] = text.replace("](docs/", "](") + "\n" + contents
    source[0] = source[0].replace("](../CHANGELOG.md", "](changelog.md")


def setup(app):
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", read_top_level_pages)
