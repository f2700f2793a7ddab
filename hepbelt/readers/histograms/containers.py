"""The histograms and graphs inside a TCanvas or a TList."""

from __future__ import annotations

import collections
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ...histograms.unpacking import GRAPHS

if TYPE_CHECKING:
    import uproot

LISTS = ("TList", "THashList", "TObjArray")
CANVASES = ("TCanvas", "TPad")
_WANTED = re.compile(rf"TH[123][CSILFD]|THStack|TProfile(?:[23]D)?|{'|'.join(GRAPHS)}")
# ROOT writes an object's length, and then a tag: the name of a new class, or where that was given.
_TAGGED = re.compile(
    rb"(?=[\x40-\x7f]...(?:\xff{4}([A-Za-z][\w:<>,]*)\0|([\x80-\xbf]...)))", re.DOTALL
)
_HAS_LENGTH = 0x40000000
_IS_CLASS = 0x80000000
_TAG_OFFSET = 2


def members_of(key: uproot.ReadOnlyKey) -> dict[str, Any]:
    """Return the objects in the container of an uproot key, by their paths within it.

    Objects that share a name become name[1], name[2] and so on.
    """
    found = list(_in_canvas(key) if key.fClassName in CANVASES else _in_list(key.get()))
    found = list({id(member): (name, member) for name, member in found}.values())
    times, members = collections.Counter(name for name, _ in found), {}
    numbers: collections.Counter[str] = collections.Counter()
    for name, member in found:
        numbers[name] += 1
        members[name if times[name] == 1 else f"{name}[{numbers[name]}]"] = member
    return members


def _in_list(objects: Any) -> Iterator[tuple[str, Any]]:
    for member in objects:
        kind = getattr(member, "classname", "")
        if kind in LISTS:
            folder = f"{member.member('fName')}/".lstrip("/")
            yield from ((folder + name, inner) for name, inner in _in_list(member))
        elif _WANTED.fullmatch(kind):
            yield str(member.member("fName")), member


def _in_canvas(key: uproot.ReadOnlyKey) -> Iterator[tuple[str, Any]]:
    """uproot cannot read a canvas, but it can read the objects that lie within its bytes.

    They are recognised by their tags, in whichever pad they were drawn.
    """
    from uproot.deserialization import read_object_any

    chunk, cursor = key.get_uncompressed_chunk_cursor()
    data, file = chunk.raw_data.tobytes(), key.file
    classes: dict[int, str] = {}  # by the number that refers to each
    for match in _TAGGED.finditer(data):
        start = match.start()
        if match[1]:
            kind, body = match[1].decode(), match.end(1) + 1
        else:
            kind, body = classes.get(int.from_bytes(match[2]) - _IS_CLASS, ""), match.end(2)
        if not kind or _end_of(data, start) != _end_of(data, body):
            continue
        if match[1]:
            number = start + 4 - cursor.origin + _TAG_OFFSET
            classes[number] = kind
            cursor.refs.setdefault(number, file.class_named(kind))
        if _WANTED.fullmatch(kind) and start >= cursor.index:
            cursor.move_to(start)
            context = {"breadcrumbs": (), "TKey": key}
            member = read_object_any(chunk, cursor, context, file, file.detached, None)
            yield str(member.member("fName")), member
            if kind == "THStack":
                yield from _in_list(member.member("fHists") or ())


def _end_of(data: bytes, start: int) -> int:
    """Return where the record ends that starts here with its length."""
    return start + int.from_bytes(data[start : start + 4]) - _HAS_LENGTH
