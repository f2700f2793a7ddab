"""GERDA's final result (Phys. Rev. Lett. 125, 252502), as spectra. A strength of 1 is 1e26 yr."""

import csv
import math

from hepbelt import Flat, Parameter, Peak, Spectrum

WINDOW = [(1930, 2098.511), (2108.511, 2113.513), (2123.513, 2190)]
DECAYS = math.log(2) * 6.02214e23 / 0.07592 * 1e-26  # in a kilogram and a year


def gerda(samples, with_errors=False):
    events, partitions = (
        list(csv.DictReader((samples / "gerda" / name).read_text().splitlines()))
        for name in ("events.csv", "partitions.csv")
    )
    spectra = []
    for row in partitions:
        name, exposure = row["partition"], float(row["exposure"])
        efficiency, bias, width = (float(row[key]) for key in ("efficiency", "bias", "width"))
        if with_errors:
            efficiency += Parameter("efficiency", 0, 1, -5, 5) * float(row["efficiency_error"])
            bias = Parameter(f"bias_{name}", bias, float(row["bias_error"]))
            width = Parameter(f"width_{name}", width, float(row["width_error"]))
        signal = Peak(DECAYS * exposure * efficiency, 2039.06 - bias, width)
        background = Flat(Parameter(row["group"], 1e-3, low=0) * (240 * exposure))
        energies = [float(event["energy"]) for event in events if event["partition"] == name]
        spectra.append(Spectrum(name, energies, WINDOW, signal, background))
    return spectra
