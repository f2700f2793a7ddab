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

_YIELD = (
    r"(?:(?:n|num|number|no|of|total|tot|sum|all|expected|exp|predicted|pred|estimated|fitted|mc)"
    r" ?)*"
)
_EVENTS = r"(?: ?(?:events?|evts?|yields?|counts?|total|tot|expected|exp|estimate|prediction))*"
_BACKGROUND = "b|bg|bkg?d?s?|bgd|bck?g|backgrounds?|sm|standard model"
_OBSERVED = "obs|observed|observation|data|data obs|seen|measured"
_SIGNAL = "s|sig|sgn|signal"
# What people call each column.
_NAMES = {
    "channel": r"(?:signal |search )?(?:channel|region|category|selection|sr)s?(?: name)?|name",
    "point": "(?:signal|mass|grid) ?point",
    "bin": r"bin(?: label| name)?",
    "observed": rf"{_YIELD}(?:{_OBSERVED}|on){_EVENTS}|n|(?:n ?|number of )?(?:events|counts?)",
    "background": rf"{_YIELD}(?:{_BACKGROUND})(?: background| bkg)?{_EVENTS}",
    "signal": rf"{_YIELD}(?:{_SIGNAL}){_EVENTS}",
    "sideband": rf"{_YIELD}(?:side ?band|sb|off){_EVENTS}",
    "transfer_factor": "tf|transfer ?(?:factor)?",
}
# These mean the background only where no other column does.
_EXPECTED = rf"(?:n ?|total )?(?:expected|exp|expectation|predicted|prediction|pred|mc){_EVENTS}"
_TOTAL = rf"(?:total|tot|sum)(?: mc)?{_EVENTS}"
# This is the transfer factor beside an off count, as in gamma-ray astronomy.
_ALPHA = "alpha|\N{GREEK SMALL LETTER ALPHA}"
# An error beside one of these words is that of a result, and not of a yield.
_OF_RESULTS = "expected|exp|limit|band|significance|xs|xsec"
_VARIANCE = "variances?|sumw2|squared?"

_ERROR = "errs?|errors?|unc|uncs|uncert|uncertaint(?:y|ies)|sigma|delta|pm|std|stdd?ev|sd|rms"
_KIND = "stats?|statistical|statistics|sys|systs?|systematics?"
_UP = "up|plus|hi|high|upper|pos"
_DOWN = "down|dn|minus|lo|low|lower|neg"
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
    r"(?:\^|\*\*)\s*\{?2\b": " squared ",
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
    """`column` is one of `COLUMNS`, or None if it is not known.

    It may also be "observed_error", or one of "expected", "total" and "alpha", whose meaning
    depends on the other columns. An error has the `source` that pairs its directions, a
    `direction` of 1, -1 or 0, and a `unit`: "" for events, "fraction", "percent" or "variance".
    It `names_subject` if it says whether it is the background's or the signal's.
    """

    text: str
    column: str | None
    source: str = ""
    direction: int = 0
    unit: str = ""
    names_subject: bool = True
    is_given: bool = False  # by the user, with `columns`

    @property
    def is_general_error(self) -> bool:
        """Whether it says no more than "syst" or "error" does."""
        source = re.sub(rf"\b(?:{_KIND}|total|tot)\b", "", self.source).strip()
        return self.column == "background_error" and not (self.names_subject or source)

    @property
    def is_standard(self) -> bool:
        return words(self.text).replace(" ", "_") == self.column

    @property
    def is_suspect(self) -> bool:
        return _SUSPECT.search(words(self.text)) is not None and not self.is_harmless

    @property
    def names_data(self) -> bool:
        return re.search(rf"\b(?:{_OBSERVED})\b", words(self.text)) is not None

    @property
    def is_harmless(self) -> bool:
        return _HARMLESS.search(words(self.text)) is not None


def words(text: str) -> str:
    """In lower case, with symbols spelled out and single spaces between the words."""
    text = unicodedata.normalize("NFKC", text.replace("\N{SUPERSCRIPT TWO}", "^2"))
    text = re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", text)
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
    for column, names in {
        **_NAMES,
        "expected": _EXPECTED,
        "total": _TOTAL,
        "alpha": _ALPHA,
    }.items():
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

    kind, is_variance = any(re.fullmatch(_KIND, part) for part in parts), take(_VARIANCE)
    is_error = take(_ERROR) or kind or (is_variance and "squared" not in words(text))
    if not is_error or take(_OF_RESULTS) > kind:
        return Heading(text, None)
    unit = "percent" if take("percent|pct") else "fraction" if take(_RELATIVE) else ""
    direction = 1 if take(_UP) else -1 if take(_DOWN) else 0
    take(f"{_RELATIVE}|abs|absolute|on|of|the|in|n|events")
    column, names_subject = "background_error", True
    if take(_EFFICIENCY):
        column, unit = "efficiency_error", unit or "fraction"
        take(_SIGNAL)
    elif take(_OBSERVED):
        column = "observed_error"
    elif not take(_BACKGROUND):
        names_subject = take(_SIGNAL)
        column = "efficiency_error" if names_subject else column
    if is_variance and unit:  # the square of a relative error is too easily misread
        return Heading(text, None)
    unit = "variance" if is_variance else unit
    return Heading(text, column, " ".join(parts), direction, unit, names_subject)


def as_error(text: str) -> Heading:
    """Return what a heading says of its source, direction and unit, if it is known as an error."""
    parts = [part for word in words(text).split() for part in _unglued(word)]
    return _error(text, ["error", *(part for part in parts if not re.fullmatch(_OF_RESULTS, part))])
