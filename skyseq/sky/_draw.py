"""Random directions."""

from collections.abc import Callable

import numpy as np

from skyseq._arrays import Floats
from skyseq._errors import PrescriptionError
from skyseq.sky._sphere import TURN, angles, displace

_MOST_AT_ONCE = 2**18
_MOST_IN_VAIN = 10**8


def isotropic(n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    return rng.uniform(0, 360, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))


def thin(
    propose: Callable[[int], tuple[Floats, Floats, Floats]], n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """`n` directions by rejection. `propose` gives so many RAs, Decs and probabilities of being kept."""
    kept, found, tried = [np.empty((2, 0))], 0, 0
    while found < n:
        if not found and tried > _MOST_IN_VAIN:
            raise PrescriptionError("The exposure and mask leave too little of the sky to draw events from.")
        size = min(int(1.1 * (n - found) * (tried + 1) / (found + 1)) + 16, _MOST_AT_ONCE)
        ra_deg, dec_deg, probability = propose(size)
        accepted = rng.random(size) < probability
        kept.append(np.array([ra_deg[accepted], dec_deg[accepted]]))
        found, tried = found + kept[-1].shape[1], tried + size
    ra_deg, dec_deg = np.hstack(kept)[:, :n]
    return ra_deg, dec_deg


def fisher_quantile(share: Floats, kappa: float) -> Floats:
    """The angle, in radians, within which a Fisher distribution holds a share of its mass."""
    drop = -np.log1p(share * np.expm1(-2 * kappa)) / kappa
    return 2 * np.arcsin(np.sqrt(np.minimum(drop / 2, 1)))


def smear(
    ra_deg: Floats, dec_deg: Floats, radius_deg: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Scatter directions by a Fisher distribution of κ = 1/radius², with the radius in radians."""
    if radius_deg == 0:
        return ra_deg, dec_deg
    distance = fisher_quantile(rng.random(np.shape(ra_deg)), np.radians(radius_deg) ** -2)
    return angles(displace(ra_deg, dec_deg, distance, rng.uniform(0, TURN, np.shape(ra_deg))))
