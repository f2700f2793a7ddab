"""Small real files and histograms for the tests."""

import csv
import warnings
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import uproot

DATA = Path(__file__).parent / "data"
AWKWARD_NAMES = [
    "SR_1 & 50% <b>",
    "=A1",
    "../../up",
    "a/b",
    "a_b",
    "limits",
    "$x^{2$",
    "[1] *",
    "1-2",
]


def reference(name):
    with (DATA / name).open() as stream:
        return list(csv.DictReader(stream))


def histogram(values, errors=0.0, edges=None, flow=(0, 0)):
    axis = hist.axis.Variable(np.arange(len(values) + 1) if edges is None else edges)
    h = hist.Hist(axis, storage=hist.storage.Weight())
    h.view(flow=True).value = [flow[0], *values, flow[1]]
    h.view().variance = np.square(errors)
    return h


def write_objects(path, objects):
    with Path(path).open("w+b") as stream, uproot.recreate(stream) as file:
        for key, value in objects.items():
            file[key] = value
    return path


def write_events(path, branches, *, name="Events", kind="TTree", block=None):
    arrays = {key: ak.Array(value) for key, value in branches.items()}
    size = len(next(iter(arrays.values())))
    with (uproot.update if Path(path).exists() else uproot.recreate)(path) as file:
        if kind == "TTree":
            tree = file.mktree(name, {key: array.type.content for key, array in arrays.items()})
        else:
            tree = file.mkrntuple(name, ak.zip(arrays, depth_limit=1).layout.form)
        for start in range(0, size, block or max(size, 1)):
            tree.extend({key: a[start : start + (block or size)] for key, a in arrays.items()})
    return path


def hepdata_complaints(archive=None, table=None):
    """What hepdata-validator has against a whole submission, or against one table."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its own use of jsonschema and of files
        from hepdata_validator.data_file_validator import DataFileValidator
        from hepdata_validator.full_submission_validator import FullSubmissionValidator

        validator = FullSubmissionValidator() if archive else DataFileValidator()
        given = {"archive": str(archive)} if archive else {"file_path": str(table)}
        is_valid = validator.validate(**given)
    messages = [m.message for some in validator.get_messages().values() for m in some]
    return [] if is_valid else messages or ["invalid"]
