"""The record that holds one counting experiment and all the scratch space of the kernels."""

from typing import Any, TypeAlias

import numpy as np

from ..compiling.marks import by_field, jit
from . import shapes

State: TypeAlias = Any  # a NumPy record of one of the dtypes in `STATES`

TABLE_SIZE = 2048
NODES = 512
MEMO_SIZE = 2039
_NO_ERROR = 1e-12  # An error below this part of its value does not show in a double.
_UNDERFLOW = 1e-100  # Nor does an error below this.

_KNOWN = [
    ("method", "i8"),
    ("shape", "i8"),
    ("alpha", "f8"),  # 1 - cl
    ("z", "f8"),  # the two-sided Gaussian quantile of cl, for first guesses
    ("b", "f8"),
    ("s", "f8"),
    ("e", "f8"),
    ("mean", "f8"),  # of the true background
    ("log_norm", "f8"),
    ("log_concave", "i8"),
    ("status", "i8"),
    ("work", "i8"),  # a rough clock, so that a batch returns to Python for Ctrl-C
    # The ranks at one mean: see rank_survey.py.
    ("node_count", "i8"),
    ("turns", "i8"),  # more than 1 unless the ranks have a single peak
    ("nodes", "i8", (NODES,)),
    ("ranks", "f8", (NODES,)),
    ("edge_count", "i8"),
    ("edges", "i8", (NODES,)),
    ("memo_counts", "i8", (MEMO_SIZE,)),
    ("memo_values", "f8", (MEMO_SIZE,)),
]
# Probabilities of small counts: see tables.py.
_SMEARED = [
    ("q_size", "i8"),
    ("q", "f8", (TABLE_SIZE,)),
    ("q_sum", "f8", (TABLE_SIZE,)),
    ("signal_mu", "f8"),
    ("signal_size", "i8"),
    ("signal", "f8", (TABLE_SIZE,)),
]
_EFFICIENCY = [("e_log_norm", "f8")]

# Kernels are compiled for the smallest record that a batch needs. Results do not depend on it.
STATES = {
    "known": np.dtype(_KNOWN, align=True),
    "smeared": np.dtype(_KNOWN + _SMEARED, align=True),
    "efficiency": np.dtype(_KNOWN + _SMEARED + _EFFICIENCY, align=True),
}


def _reset_known(model: State) -> None:
    pass


def _reset_smeared(model: State) -> None:
    model.q_size = 0
    model.signal_mu = -1.0
    if model.s > 0.0:
        log_norm, mean, log_concave = shapes.constants(model.shape, (model.b, model.s))
        model.log_norm, model.mean, model.log_concave = log_norm, mean, log_concave


_reset = by_field("q", _reset_smeared, _reset_known)


@jit
def prepare(model: State, b: float, s: float, e: float) -> None:
    """Start on a new experiment. Errors too small to show in a double count as none."""
    model.b = b
    model.s = s if s > _NO_ERROR * b and s > _UNDERFLOW else 0.0
    model.e = e if e > _NO_ERROR else 0.0
    model.mean = b
    model.log_concave = 1
    model.status = 0
    _reset(model)
