"""Random directions."""

from collections.abc import Callable

import numpy as np

from skyseq._arrays import Floats
from skyseq._errors import PrescriptionError
from skyseq.sky._sphere import TURN, angles, north_and_east, unit_vectors

_MOST_AT_ONCE = 2**20
_MOST_IN_VAIN = 10**8


def draw(
    acceptance: Callable[[Floats, Floats], Floats], n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Directions with a density in proportion to `acceptance`, which must not exceed 1."""
    kept, found, tried = [np.empty((2, 0))], 0, 0
    while found < n:
        if not found and tried > _MOST_IN_VAIN:
            raise PrescriptionError("The exposure and mask leave too little of the sky to draw events from.")
        size = min(int(1.2 * (n - found) * (tried + 2) / (found + 1)) + 16, _MOST_AT_ONCE)
        ra_deg, dec_deg = rng.uniform(0, 360, size), np.degrees(np.arcsin(rng.uniform(-1, 1, size)))
        accepted = rng.random(size) < acceptance(ra_deg, dec_deg)
        kept.append(np.array([ra_deg[accepted], dec_deg[accepted]]))
        found, tried = found + kept[-1].shape[1], tried + size
    ra_deg, dec_deg = np.hstack(kept)[:, :n]
    return ra_deg, dec_deg


def smear(
    ra_deg: Floats, dec_deg: Floats, radius_deg: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Scatter directions by a Fisher distribution of κ = 1/radius², with the radius in radians."""
    if radius_deg == 0:
        return ra_deg, dec_deg
    kappa = np.radians(radius_deg) ** -2
    # The inverse of the distribution function of 1 − cos θ.
    drop = np.minimum(-np.log1p(rng.random(np.shape(ra_deg)) * np.expm1(-2 * kappa)) / kappa, 2)
    bearing = rng.uniform(0, TURN, np.shape(ra_deg))
    north, east = north_and_east(ra_deg, dec_deg)
    aside = (north * np.cos(bearing) + east * np.sin(bearing)) * np.sqrt(drop * (2 - drop))
    return angles(unit_vectors(ra_deg, dec_deg) * (1 - drop) + aside)
