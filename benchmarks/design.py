"""Exact error rates against a simulation of the same curve."""

import numpy as np
from numpy.typing import NDArray

from benchmarks.meters import Row, best_of
from skyseq.design import Design

SETTINGS = {"p0": 0.1, "p1": 0.14, "alpha": 0.001, "beta": 0.001, "horizon": 1000}
TRUE_P = np.linspace(0.1, 0.3, 20)
DATA_SETS = 100_000


def simulated_rejections(accepting: NDArray[np.int64], rejecting: NDArray[np.int64]) -> NDArray[np.float64]:
    """The peer. It is given the boundaries, drops finished runs, and uses small types for the cache."""
    rng, rejected = np.random.default_rng(1), np.zeros(len(TRUE_P))
    for index, p in enumerate(TRUE_P.tolist()):
        hits = np.zeros(DATA_SETS, dtype=np.int16)
        for most, fewest in zip(accepting.tolist(), rejecting.tolist(), strict=True):
            hits += rng.random(len(hits), dtype=np.float32) < p
            above = hits >= fewest
            if (finished := above | (hits <= most)).any():
                rejected[index] += np.count_nonzero(above)
                if not len(hits := hits[~finished]):
                    break
    return rejected / DATA_SETS


def exact_rejections() -> NDArray[np.float64]:
    """From the numbers alone: loading the plugins and finding the boundaries count too."""
    return np.array([outcome.reject for outcome in Design(**SETTINGS).outcomes(TRUE_P)])


def measure() -> list[Row]:
    boundaries = Design(**SETTINGS).boundaries()
    ours, exact = best_of(exact_rejections, repeats=5)
    peer, simulated = best_of(lambda: simulated_rejections(*boundaries), repeats=2)
    if np.any(abs(simulated - exact) > 5 * np.sqrt(exact * (1 - exact) / DATA_SETS) + 2 / DATA_SETS):
        raise AssertionError("The simulation and the exact sums disagree.")
    return [
        (
            "exact rates at 20 values of p: speed over simulating 1e5 data sets for each",
            peer / ours,
            "at least 20",
        )
    ]
