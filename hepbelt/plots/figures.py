"""Making and saving figures."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..messages import missing_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Keeps matplotlib from reading a user's text as mathematics or as TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("matplotlib", "plot", "Plotting") from None


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    require_matplotlib()
    import matplotlib.pyplot as plt

    new: Axes = plt.subplots(layout="constrained")[1]
    return new


def offscreen_axes() -> Axes:
    """Axes that open no window and that pyplot does not keep alive."""
    require_matplotlib()
    from matplotlib.figure import Figure

    return Figure(layout="constrained").add_subplot()


def check_picture_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg"):
        raise ValueError(f"cannot tell the format of {path}; end it in .png, .pdf or .svg")


def save(ax: Axes, path: Path) -> None:
    figure: Any = ax.figure
    figure.savefig(path, dpi=150)
