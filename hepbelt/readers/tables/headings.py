"""What the heading of a column means."""

from __future__ import annotations

import functools
import re
import unicodedata
from typing import NamedTuple

NUMBERS = (
    *("observed", "background", "background_error", "signal", "efficiency_error"),
    *("sideband", "transfer_factor"),
)
COLUMNS = ("channel", "bin", *NUMBERS, "point")

_YIELD = r"(?:(?:n|num|number|no|of|total|tot|sum|all|expected|exp|predicted|pred|estimated|mc) ?)*"
_EVENTS = r"(?: ?(?:events?|evts?|yields?|counts?|total|tot|expected|exp|estimate|prediction))*"
_BACKGROUND = "b|bg|bkg?d?s?|bgd|bck?g|backgrounds?|sm|standard model"
_OBSERVED = "obs|observed|observation|data|data obs|seen|measured"
_SIGNAL = "s|sig|sgn|signal"
# What people call each column.
_NAMES = {
    "channel": r"(?:signal |search )?(?:channel|region|category|selection|sr)s?(?: name)?|name",
    "point": "(?:signal|mass|grid) ?point",
    "bin": r"bin(?: label| name)?",
    "observed": rf"{_YIELD}(?:{_OBSERVED}){_EVENTS}|n|(?:n ?|number of )?(?:events|counts?)",
    "background": rf"{_YIELD}(?:{_BACKGROUND})(?: background| bkg)?{_EVENTS}",
    "signal": rf"{_YIELD}(?:{_SIGNAL}){_EVENTS}",
    "sideband": rf"{_YIELD}(?:side ?band|sb|off){_EVENTS}",
    "transfer_factor": "tf|transfer ?(?:factor)?",
}
# These mean the background only where no other column does.
_EXPECTED = rf"(?:n ?|total )?(?:expected|exp|expectation|predicted|prediction|pred|mc){_EVENTS}"

_ERROR = "errs?|errors?|unc|uncs|uncert|uncertaint(?:y|ies)|sigma|delta|pm|std|stdd?ev|sd|rms"
_KIND = "stats?|statistical|statistics|sys|systs?|systematics?"
_UP, _DOWN = "up|plus|hi|high|upper|pos", "down|dn|minus|lo|low|lower|neg"
_RELATIVE = "rel|relative|frac|fractional|fraction"
_EFFICIENCY = "eff|efficiency|acc|acceptance"
_GLUED = re.compile(
    rf"(bkg|bg|background|b|sig|signal|s|eff|obs|data|stat|syst|sys|rel|tot|total)?"
    rf"({_ERROR}|{_KIND})(bkg|bg|b|s|up|down|dn|hi|lo)?\d*"
)
_SYMBOLS = {
    r"±|\+\s*/?\s*-|\\pm": " pm ",
    "\N{GREEK SMALL LETTER SIGMA}": " sigma ",
    "\N{GREEK SMALL LETTER DELTA}|\N{INCREMENT}": " delta ",
    "%": " percent ",
    r"\+(?![^\W_])|\+(?=1)": " plus ",
    r"(?<![^\W_])-(?=1)|-(?![^\W_])(?=\W*$)": " minus ",
}
# Words that suggest an error, in a heading that is not understood.
_SUSPECT = re.compile(
    rf"\b(?:{_UP}|{_DOWN}|percent|var|variance|variation|jes|jer|pdf|lumi|luminosity|scale|theory"
    rf"|theo|norm|btag|pileup|pu|model|modell?ing|width|tolerance|{_BACKGROUND}|{_OBSERVED})\b"
    "|err|unc|sigma|syst|stat(?!us)"
)
_HARMLESS = re.compile(
    r"\b(?:id|index|row|unnamed|year|run|era|period|date|mass|cut|threshold|edge|min|max|met|ht|pt"
    r"|n? ?jets?|comments?|notes?|remarks?|limit|significance|ratio|pull|p value)\b"
)


class Heading(NamedTuple):
    """`column` is one of `COLUMNS`, "observed_error", "expected", or None if it is not known.

    An error also has the `source` that pairs its directions, and a `unit`: "" for events,
    "fraction" or "percent".
    """

    text: str
    column: str | None
    source: str = ""
    directed: bool = False
    unit: str = ""

    @property
    def is_standard(self) -> bool:
        return words(self.text).replace(" ", "_") == self.column

    @property
    def is_suspect(self) -> bool:
        return _SUSPECT.search(words(self.text)) is not None and not self.is_harmless

    @property
    def is_harmless(self) -> bool:
        return _HARMLESS.search(words(self.text)) is not None


def words(text: str) -> str:
    """In lower case, with symbols spelled out and single spaces between the words."""
    text = re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text.casefold())
    text = re.sub(r"\\(?:text|mathrm|rm)|[(\[]\s*events\s*[)\]]", " ", text)
    for symbol, word in _SYMBOLS.items():
        text = re.sub(symbol, word, text)
    return " ".join(re.findall(r"[^\W_]+", text))


@functools.lru_cache(maxsize=4096)
def understand(text: str) -> Heading:
    plain = words(text)
    if len(plain) > 60:
        return Heading(text, None)
    if plain.replace(" ", "_") in COLUMNS:
        column = plain.replace(" ", "_")
        return Heading(text, column, unit="fraction" if column == "efficiency_error" else "")
    if re.fullmatch(r"d ?(?:b|bkg|bg)|plus|minus|e ?bkg", plain):
        plain = "error " + re.sub("^(?:d|e) ?", "", plain)
    for column, names in {**_NAMES, "expected": _EXPECTED}.items():
        if re.fullmatch(names, plain):
            return Heading(text, column)
    return _error(text, [part for word in plain.split() for part in _unglued(word)])


def _unglued(word: str) -> list[str]:
    match = _GLUED.fullmatch(word)
    number = re.sub(r"\D", "", word)
    return [part for part in (*match.groups(), number) if part] if match else [word]


def _error(text: str, parts: list[str]) -> Heading:
    def take(pattern: str) -> bool:
        kept = [part for part in parts if not re.fullmatch(pattern, part)]
        found, parts[:] = len(kept) < len(parts), kept
        return found

    kind = any(re.fullmatch(_KIND, part) for part in parts)
    if not (take(_ERROR) or kind) or take("expected|exp|limit|band|significance|xs|xsec") > kind:
        return Heading(text, None)
    unit = "percent" if take("percent|pct") else "fraction" if take(_RELATIVE) else ""
    directed = take(f"{_UP}|{_DOWN}")
    take(f"{_RELATIVE}|abs|absolute|on|of|the|in|n|events")
    column = "background_error"
    if take(_EFFICIENCY):
        column, unit = "efficiency_error", unit or "fraction"
        take(_SIGNAL)
    elif take(_OBSERVED):
        column = "observed_error"
    elif not take(_BACKGROUND) and take(_SIGNAL):
        column = "efficiency_error"
    return Heading(text, column, " ".join(parts), directed, unit)
