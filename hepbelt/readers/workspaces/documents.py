"""Workspaces, patches and patchsets as JSON documents."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...messages import listing, suggest
from ..files.nested import check_depth, parse_json
from ..files.root import location_of
from ..files.text import read_text


class Document(NamedTuple):
    """`origin` names it in messages, and `files` are those that it came from."""

    origin: str
    content: Any
    files: tuple[str, ...] = ()


def load(source: Any, argument: str) -> Document:
    """From a file, or as it is if it has been loaded."""
    if isinstance(source, Document):
        return source
    if not isinstance(source, str | os.PathLike):
        check_depth(source, f"the {argument}")
        return Document(f"the {argument}", source)
    path = Path(location_of(source, argument))
    try:
        return Document(str(path), parse_json(read_text(path), path), (str(path.absolute()),))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None


def load_workspace(source: Any) -> Document:
    document = load(source, "workspace")
    keys = document.content if isinstance(document.content, Mapping) else {}
    if "format_version" in keys:
        raise ValueError(
            f"{document.origin} is a result of hepbelt and no workspace; read_limits reads it"
        )
    if is_patchset(document) or isinstance(document.content, list):
        raise ValueError(
            f"{document.origin} is a patch or a patchset; give its workspace, and it as "
            "patch (--patch)"
        )
    if "channels" not in keys:
        raise ValueError(f"{document.origin} is no pyhf workspace: it has no 'channels'")
    return document


def is_patchset(document: Document) -> bool:
    return isinstance(document.content, Mapping) and "patches" in document.content


def split_patch(patch: Any) -> tuple[Any, Any]:
    """'set.json:name' and ('set.json', name or values) choose a member of a patchset."""
    if isinstance(patch, tuple) and len(patch) == 2:  # a Document has three
        return patch
    if isinstance(patch, str) and (match := re.fullmatch(r"(.+?\.json):(.+)", patch)):
        return match[1], match[2]
    return patch, None


def members(patchset: Document, workspace: Document) -> dict[str, tuple[tuple[Any, ...], Document]]:
    """The values and the patch of each, by name. It must have been made for this workspace."""
    try:
        text = json.dumps(workspace.content, sort_keys=True, ensure_ascii=False).encode()
        for kind, digest in patchset.content["metadata"].get("digests", {}).items():
            if hashlib.new(kind, text).hexdigest() != digest:
                raise ValueError(
                    f"{patchset.origin} was made for another workspace than {workspace.origin}: "
                    f"its {kind} digest differs"
                )
        found = {}
        for member in patchset.content["patches"]:
            if (name := str(member["metadata"]["name"])) in found:
                raise ValueError(f"{patchset.origin} has two patches {name!r}")
            patch = Document(f"{patchset.origin}:{name}", member["patch"], patchset.files)
            found[name] = tuple(member["metadata"]["values"]), patch
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{patchset.origin} is no patchset: it lacks {error}") from None
    return found


def _member(patchset: Document, workspace: Document, choice: Any) -> Document:
    found = members(patchset, workspace)
    if choice is None and len(found) == 1:
        (choice,) = found
    if choice is None:
        raise ValueError(
            f"{patchset.origin} has the patches {listing(found)}; choose one as in "
            f"{patchset.origin}:{next(iter(found), 'NAME')}, or give it first to scan them all"
        )
    if isinstance(choice, str) and choice in found:
        return found[choice][1]
    wanted = choice if isinstance(choice, Sequence) else [choice]
    wanted = wanted.split(",") if isinstance(wanted, str) else wanted
    for values, patch in found.values():
        if list(map(_comparable, values)) == list(map(_comparable, wanted)):
            return patch
    raise ValueError(f"{patchset.origin} has no patch {choice!r}{suggest(str(choice), found)}")


def _comparable(value: Any) -> Any:
    try:
        return float(value)
    except ValueError:
        return value


def points_of_patchset(patchset: Document, found: Mapping[str, Any]) -> tuple[list[Any], list[str]]:
    """The point of each member, and the titles of the coordinates.

    A point is the values, if they are one or two numbers that tell the members apart. Of more
    values, those that never change are left out. Otherwise it is the name.
    """
    values = [member_values for member_values, _ in found.values()]
    columns = list(zip(*values, strict=False))
    kept = [i for i, column in enumerate(columns) if len(columns) < 3 or len(set(column)) > 1]
    points = [tuple(member_values[i] for i in kept) for member_values in values]
    numeric = all(isinstance(value, int | float) for point in points for value in point)
    if not (numeric and len(kept) in (1, 2) and len(set(points)) == len(points)):
        return list(found), []
    labels = patchset.content["metadata"].get("labels", [])
    titles = [str(labels[i]) for i in kept] if len(labels) == len(columns) else []
    return [point if len(kept) == 2 else point[0] for point in points], titles


def listed_patches(patch: Any) -> list[Any]:
    """`patch` is one, which is a list of operations, or a list of several."""
    several = isinstance(patch, list) and not all(
        isinstance(operation, Mapping) for operation in patch
    )
    return [] if patch is None else list(patch) if several else [patch]


def patched(workspace: Document, patches: Sequence[Any]) -> Document:
    """They are applied in turn."""
    import jsonpatch
    import jsonpointer

    for patch in patches:
        source, choice = split_patch(patch)
        document = load(source, "patch")
        if is_patchset(document):
            document = _member(document, workspace, choice)
        elif choice is not None or not isinstance(document.content, list):
            raise ValueError(f"{document.origin} is no {'patchset' if choice else 'JSON patch'}")
        try:
            content = jsonpatch.apply_patch(workspace.content, document.content)
        except (jsonpatch.JsonPatchException, jsonpointer.JsonPointerException, TypeError) as error:
            cause = str(error)[:120]
            raise ValueError(
                f"{document.origin} does not fit {workspace.origin}: {cause}"
            ) from None
        workspace = Document(
            f"{workspace.origin} with {document.origin}", content, workspace.files + document.files
        )
    return workspace
