"""Users' text in LaTeX: names stay text, and titles keep their mathematics if it is safe."""

from __future__ import annotations

import re
import unicodedata

from ..mathematics import GREEK, as_tex

_SPECIAL = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{RIGHTWARDS ARROW}": r"$\to$",
    "\N{SCRIPT SMALL L}": r"$\ell$",
    "\N{MINUS SIGN}": "$-$",
    "\N{EN DASH}": "--",
    "\N{LATIN SMALL LETTER SHARP S}": r"\ss{}",
    "\N{LATIN SMALL LETTER O WITH STROKE}": r"\o{}",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi . pi rho"
_GREEK += " varsigma sigma tau upsilon phi chi psi omega"
for _offset, _name in enumerate(_GREEK.split()):
    _SPECIAL[chr(0x3B1 + _offset)] = "$o$" if _name == "." else f"$\\{_name}$"
    if _name in "gamma delta theta lambda xi pi sigma upsilon phi psi omega".split():
        _SPECIAL[chr(0x391 + _offset)] = f"$\\{_name.capitalize()}$"
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))

# The commands that the mathematics of a title may have. LaTeX knows them without a package, and
# none of them reads a file or defines anything.
_SAFE = re.compile(
    rf"{GREEK}|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
    "|math(?:rm|it|bf|cal)|(?:wide)?(?:tilde|hat)|bar|overline|vec|sqrt|frac|prime|ell|not|ast|star"
    "|to|rightarrow|times|cdot|pm|mp|geq?|leq?|sim|approx|infty|langle|rangle|perp|circ|sum"
    "|sin|cos|tan|log|ln|exp|min|max|[,;! %]"
)


def _character(c: str) -> str:
    if c in _SPECIAL:
        return _SPECIAL[c]
    if " " <= c <= "~":
        return c
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(c):04X})"  # LaTeX's default fonts have no such letter


def escaped(text: str) -> str:
    """The braces keep a leading [ or * from being read as an argument of the line break."""
    text = unicodedata.normalize("NFC", text)
    dashes = "-\N{EN DASH}"  # LaTeX would join two of them into a longer one
    plain = "".join(
        _character(c) + "{}" * (c in dashes and after in dashes)
        for c, after in zip(text, text[1:] + " ", strict=False)
    )
    return f"{{{plain}}}" if plain.lstrip().startswith(("[", "*")) else plain


def _is_safe(formula: str) -> bool:
    commands = re.findall(r"\\([A-Za-z]+|.?)", formula)
    rest = re.sub(r"\\(?:[A-Za-z]+|.)", "x", formula)
    if not all(map(_SAFE.fullmatch, commands)) or not re.fullmatch(r"[ -~]+", formula):
        return False
    # An index or a command must be followed by something, and no index by another of its kind.
    ends_early = re.search(r"(?:math\w+|tilde|hat|bar|overline|vec|sqrt)\s*(?:$|[}_^])", formula)
    if ends_early or re.search(r"[%&#\"]|[_^]\s*(?:$|[_^}])", rest):
        return False
    if formula.count(r"\frac") != len(re.findall(r"\\frac\{[^{}]*\}\{", formula)):
        return False
    while group := re.search(r"\{[^{}]*\}", rest):
        if _has_double_index(group[0]):
            return False
        rest = rest.replace(group[0], "x")
    return not (_has_double_index(rest) or re.search("[{}]", rest))


def _has_double_index(text: str) -> bool:
    return re.search(r"([_^]).\s*(?:[_^].\s*)?\1|\^.\s*'", text) is not None


def with_mathematics(title: str) -> str:
    """Return a title whose formulas, in TeX or in ROOT's form, are set. Others are escaped."""
    pieces = as_tex(title).split("$")
    if len(pieces) % 2 == 0 or not all(map(_is_safe, pieces[1::2])):
        return escaped(title)
    return "".join(f"${piece}$" if k % 2 else escaped(piece) for k, piece in enumerate(pieces))
