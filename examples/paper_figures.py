"""Draw Figures 1 and 2 of Giunti, Phys. Rev. D 59, 113009: 90 % belts for a background of 3.

python examples/paper_figures.py belts.png
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import hepbelt


def draw() -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    for ax, method in zip(figure.subplots(1, 2), ("unified", "alternative"), strict=True):
        for error in (0, 1, 1.8):
            hepbelt.Belt(3, error, method=method).plot(ax, label=f"b = 3 ± {error}")
        ax.set(xlim=(-0.5, 15.5), title=f"{method.capitalize()} ordering, 90% CL")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", type=Path, nargs="?", default=Path("belts.png"))
    picture = parser.parse_args().picture
    if picture.exists():
        parser.error(f"{picture} exists; choose another name")
    draw().savefig(picture, dpi=100)
    print(f"Wrote {picture}")
