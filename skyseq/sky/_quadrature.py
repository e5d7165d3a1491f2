"""Adaptive quadrature over many intervals at once."""

from collections.abc import Callable
from functools import cache

import numpy as np

from skyseq._arrays import Floats, Ints
from skyseq.sky._sphere import chunks

_MOST_HALVINGS = 45
_MOST_INTERVALS = 400_000


@cache
def _rule() -> tuple[Floats, Floats]:
    """Eight Gauss nodes on [0, 1], and weights for the integral and the last Legendre coefficients."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    degrees = np.array([0, 4, 5, 6, 7])
    legendre = np.polynomial.legendre.legvander(nodes, 7)[:, degrees]
    return (nodes + 1) / 2, (legendre * weights[:, None] * (degrees + 0.5)).T


def integrate(
    integrand: Callable[[Ints, Floats], Floats],
    start: Floats,
    end: Floats,
    tolerance: Callable[[float], float],
) -> tuple[float, float]:
    """The sum of the integrals over all intervals, and an estimate of its error.

    `integrand` gets the intervals' indices, and points with one column for each. `tolerance` gives the
    error that is allowed for a value of the sum. Kinks belong at the intervals' ends.
    """
    interval, width = np.arange(len(start)), end - start
    total = error = 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        values, errors = _estimate(integrand, interval, start, width)
        allowed = max(tolerance(total + float(values.sum())) - error, 0)
        rough = errors > allowed / (4 * max(len(errors), 1))
        if errors.sum() <= allowed or halvings == _MOST_HALVINGS or rough.sum() > _MOST_INTERVALS:
            return total + float(values.sum()), error + float(errors.sum())
        total, error = total + float(values[~rough].sum()), error + float(errors[~rough].sum())
        interval, start, width = interval[rough], start[rough], width[rough] / 2
        interval, start, width = np.tile(interval, 2), np.append(start, start + width), np.tile(width, 2)
    raise AssertionError


def _estimate(
    integrand: Callable[[Ints, Floats], Floats], interval: Ints, start: Floats, width: Floats
) -> tuple[Floats, Floats]:
    nodes, weights = _rule()
    sums = np.empty((len(weights), len(start)))
    for part in chunks(len(start), 4096):
        points = start[part] + width[part] * nodes[:, None]
        sums[:, part] = np.einsum("kn,ni->ki", weights, integrand(interval[part], points)) * width[part]
    # The rule's error is about the coefficient of degree 16. Their decay, if any, is carried only to 12.
    earlier, last = np.hypot(sums[1], sums[2]), np.hypot(sums[3], sums[4])
    decay = last / np.maximum(earlier, np.maximum(last, 1e-300))
    return sums[0], last * np.minimum(4 * decay, 1) ** 3
