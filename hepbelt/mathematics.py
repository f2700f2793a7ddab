"""Titles with mathematics in them, as ROOT and TeX write it."""

from __future__ import annotations

import re

_ROOT_MARKUP = re.compile(r"#[A-Za-z]{2}|[_^]\{")
_POWER_OF_UNIT = re.compile(r"(?<=[A-Za-z])\^(-?\d+)(?![\w.])")  # as in cm^2 or fb^-1
_RENAMED = {"it": "mathit", "bf": "mathbf", "slash": "not", "void": "", "GT": ">", "LT": "<"}
GREEK = (
    "(?:var)?(?:alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho"
    "|sigma|tau|upsilon|phi|chi|psi|omega)"
)
# The commands that may have letters straight behind them, as in #Deltam.
_SYMBOL = re.compile(f"{GREEK}|ell|times|rightarrow|geq|leq|pm", re.IGNORECASE)


def as_tex(title: str) -> str:
    """ROOT's 'm_{#mu#mu} [GeV]' gives '$m_{\\mu\\mu}$ [GeV]'. Any other text stays as it is."""
    if "$" not in title and not _ROOT_MARKUP.search(title):
        title = _POWER_OF_UNIT.sub(r"^{\1}", title)
    if "$" in title or not _ROOT_MARKUP.search(title):
        return title
    words, depth = [""], 0
    for character in title:
        depth += {"{": 1, "}": -1}.get(character, 0)
        if character == " " and depth == 0:
            words.append("")
        else:
            words[-1] += character
    return " ".join(_word(word) if _ROOT_MARKUP.search(word) else word for word in words)


def _word(word: str) -> str:
    def command(match: re.Match[str]) -> str:
        symbol = _SYMBOL.match(match[1])
        name = symbol[0] if symbol else match[1]
        renamed, rest = _RENAMED.get(name, name), match[1][len(name) :]
        return (f"\\{renamed}" if renamed.isalpha() else renamed) + (f" {rest}" if rest else "")

    word = re.sub(r"#([A-Za-z]+)", command, word.replace(" ", r"\ ").replace("%", r"\%"))
    # Whole words, such as units, stand upright.
    return (
        "$"
        + re.sub(
            r"(?<![\\A-Za-z])(?:[A-Za-z]{3,}|(?:[cmkf]m|[afpn]b|yr|eV|kg)(?![A-Za-z]))",
            r"\\mathrm{\g<0>}",
            word,
        )
        + "$"
    )
