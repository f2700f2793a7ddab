"""Takes the noise out of a row of numbers whose errors are known up to a common factor."""

from __future__ import annotations

import numpy as np

from .inputs import Floats

# A curve must be likelier than a straight line by this much in -2 ln L. Noise alone gets that far
# once in a hundred times.
_EVIDENCE = 5.0
_SOFTEST = 1e-6  # the least stiffness that is tried damps the roughest bend by this part
_STIFFEST = 1e3  # the greatest damps the gentlest bend by this factor
_TRIALS = 64


def smoothed(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Return the curve that weighs its misses against its bending, as a smoothing spline does.

    The balance is that of the greatest restricted likelihood (Wahba, Ann. Statist. 13, 1378). So a
    curve without noise comes back as it was, and pure noise about a line comes back as that line.
    """
    from scipy.linalg import svd

    if len(x) < 3:
        return y
    slopes = np.diff(np.eye(len(x)), axis=0) / np.diff(x)[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt(x[2:] - x[:-2])[:, None]
    roots = np.sqrt(weights / weights.max())
    _, sizes, shapes = svd(bends / roots, full_matrices=False)
    amplitudes, roughness = shapes @ (roots * y), np.square(sizes)
    if not amplitudes.any():
        return y
    least, most = _SOFTEST / roughness.max(), _STIFFEST / roughness.min()
    stiffness = np.geomspace(least, most, _TRIALS)[:, None] * roughness
    noise = np.vstack([stiffness / (1.0 + stiffness), np.ones(len(roughness))])  # its part in each
    misfits = len(roughness) * np.log(noise @ np.square(amplitudes)) - np.log(noise).sum(axis=1)
    misfits[-1] -= _EVIDENCE
    return np.asarray(y - (noise[misfits.argmin()] * amplitudes) @ shapes / roots)
