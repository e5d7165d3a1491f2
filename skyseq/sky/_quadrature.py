"""Adaptive quadrature over many intervals at once."""

from collections.abc import Callable
from functools import cache

import numpy as np

from skyseq._arrays import Floats, Ints
from skyseq.sky._sphere import chunks

TOLERANCE = 5e-8
"""The relative error that integrals of an exposure aim for."""

_NODES = 16
_MOST_HALVINGS = 45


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
    # An integrand that is noisy would have its intervals doubled without end.
    most = 4000 + 4 * len(start)
    total, error, halvings = 0.0, 0.0, 0
    while True:
        values, errors = _estimate(integrand, interval, start, width)
        allowed = max(tolerance(total + float(values.sum())) - error, 0)
        rough = errors > allowed / (4 * max(len(errors), 1))
        if errors.sum() <= allowed or halvings == _MOST_HALVINGS or rough.sum() > most:
            return total + float(values.sum()), error + float(errors.sum())
        total, error = total + float(values[~rough].sum()), error + float(errors[~rough].sum())
        interval, start, width = interval[rough], start[rough], width[rough] / 2
        interval, start, width = np.tile(interval, 2), np.append(start, start + width), np.tile(width, 2)
        halvings += 1


@cache
def _rule() -> tuple[Floats, Floats]:
    """Gauss's nodes on [0, 1], and weights for the integral and for the last two Legendre coefficients."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    degrees = np.array([0, _NODES - 2, _NODES - 1])
    legendre = np.polynomial.legendre.legvander(nodes, _NODES - 1)[:, degrees]
    return (nodes + 1) / 2, (legendre * weights[:, None] * (degrees + 0.5)).T


def _estimate(
    integrand: Callable[[Ints, Floats], Floats], interval: Ints, start: Floats, width: Floats
) -> tuple[Floats, Floats]:
    nodes, weights = _rule()
    sums = np.empty((len(weights), len(start)))
    for part in chunks(len(start), 1024):
        points = start[part] + width[part] * nodes[:, None]
        sums[:, part] = np.einsum("kn,ni->ki", weights, integrand(interval[part], points)) * width[part]
    # The rule is exact to twice the degree of these coefficients, so even at a kink it errs by less.
    return sums[0], np.hypot(sums[1], sums[2]) / 4
