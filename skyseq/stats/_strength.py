"""How strong the signal is: a posterior, and a confidence sequence that holds at all times at once.

Everything is a function of u = logit θ, where θ is p or the signal fraction, uniform on [0, 1] a priori.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from skyseq._arrays import Floats
from skyseq.stats._trials import Trial, Trials

# Each event's log-likelihood is analytic within π of the real u axis, so its sum on this coarse grid
# interpolates to about 1e-9 an event, however narrow the peak.
_U = np.linspace(-30, 26, 281)
_ODDS = np.exp(_U)
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Strength:
    """The signal's strength in `parameter`: "p", "contrast" or "fraction".

    `lower` and `upper` are the confidence sequence at `level`. `median` and `credible`, a central 68%
    interval, come from the posterior. A contrast can be infinite.
    """

    parameter: str
    level: float
    best_fit: float | None
    lower: float
    upper: float
    median: float
    credible: tuple[float, float]
    _curve: Callable[[], tuple[Floats, Floats]] = field(repr=False, compare=False)

    def posterior(self) -> tuple[Floats, Floats]:
        """Values of the parameter, and the posterior's density at each."""
        return self._curve()


class Likelihood:
    """The likelihood of one parameter, kept in constant memory."""

    def __init__(self, parameter: str, p0: float) -> None:
        self.parameter = parameter
        self._odds0 = p0 / (1 - p0) if parameter == "contrast" else 1.0
        self._n = self._k = 0
        self._on_grid = np.zeros(len(_U))

    def update(self, trial: Trial) -> None:
        self._n += 1
        self._k += trial.hit
        if self.parameter != "p":
            self._on_grid = self._on_grid + self._smooth_part(trial.p0, trial.score, trial.null_score)

    def extend(self, trials: Trials) -> None:
        self._n += len(trials)
        self._k += int(np.count_nonzero(trials.hit))
        if self.parameter != "p":
            for first in range(0, len(trials), _ROWS_AT_ONCE):
                rows = np.s_[first : first + _ROWS_AT_ONCE, None]
                parts = self._smooth_part(trials.p0[rows], trials.score[rows], trials.null_score[rows])
                self._on_grid = self._on_grid + parts.sum(axis=0)

    def _smooth_part(self, p0: Floats | float, score: Floats | float, null_score: Floats | float) -> Floats:
        if self.parameter == "contrast":
            return -np.log(1 - p0 + p0 / self._odds0 * _ODDS)
        return np.log((1 + score * _ODDS) / (1 + null_score * _ODDS))

    def _ln_likelihood(self) -> Callable[[Floats], Floats]:
        n, k = self._n, self._k
        if self.parameter == "p":
            return lambda u: k * u - n * np.log1p(np.exp(u))
        from scipy.interpolate import make_interp_spline

        slope = k if self.parameter == "contrast" else 0
        return make_interp_spline(_U, self._on_grid + slope * _U, k=7)

    def _value(self, u: Floats) -> Floats:
        return np.exp(u) / self._odds0 if self.parameter == "contrast" else 1 / (1 + np.exp(-u))

    def strength(self, level: float) -> Strength:
        ln_likelihood = self._ln_likelihood()
        margin = -math.log1p(-level)
        u, ln_l, weight = _peak(ln_likelihood, depth=margin + 35)
        cumulative = np.concatenate([[0], np.cumsum(weight[1:] + weight[:-1])]) * (u[1] - u[0]) / 2
        ln_mean = ln_l.max() + math.log(cumulative[-1])
        lower, upper = _limits(ln_likelihood, u, ln_l, ln_mean - margin)
        quantiles = np.interp(np.array([0.5, 0.16, 0.84]) * cumulative[-1], cumulative, u)
        best, lower, upper, median, low, high = self._value(
            np.array([_summit(u, ln_l), lower, upper, *quantiles])
        ).tolist()

        # Where the events say nothing, no value fits better than another.
        informed = ln_l.max() - ln_l.min() > 1e-6

        def curve() -> tuple[Floats, Floats]:
            # Computed again when asked for: a scan's thousands of cells would hold a curve each.
            u, _, weight = _peak(ln_likelihood, depth=margin + 35)
            values = self._value(u)
            slope = values if self.parameter == "contrast" else values / (1 + np.exp(u))
            return values, weight / slope / cumulative_mass

        cumulative_mass = float(cumulative[-1])
        return Strength(
            self.parameter, level, best if informed else None, lower, upper, median, (low, high), curve
        )


def _peak(ln_likelihood: Callable[[Floats], Floats], depth: float) -> tuple[Floats, Floats, Floats]:
    """An even grid over all that lies within `depth` of the maximum, ln L on it, and the posterior in u."""
    u = _U
    for size in (201, 1501):
        ln_l = ln_likelihood(u)
        inside = np.flatnonzero(ln_l > ln_l.max() - depth)
        u = np.linspace(u[max(inside[0] - 1, 0)], u[min(inside[-1] + 1, len(u) - 1)], size)
    ln_l = ln_likelihood(u)
    return u, ln_l, np.exp(ln_l - ln_l.max() + u) / (1 + np.exp(u)) ** 2


def _summit(u: Floats, ln_l: Floats) -> float:
    top = int(ln_l.argmax())
    for end, value in ((0, -math.inf), (-1, math.inf)):
        if ln_l[end] >= ln_l[top] - 1e-7:
            return value
    before, at, after = ln_l[top - 1 : top + 2]
    return u[top] + (u[1] - u[0]) * (after - before) / (2 * (2 * at - before - after))


def _limits(
    ln_likelihood: Callable[[Floats], Floats], u: Floats, ln_l: Floats, floor: float
) -> tuple[float, float]:
    """The outermost values at which ln L is above the floor."""

    def crossing(outside: int, inside: int) -> float:
        between = np.linspace(u[outside], u[inside], 17)
        return float(np.interp(floor, ln_likelihood(between), between))

    first, last = np.flatnonzero(ln_l > floor)[[0, -1]]
    return (
        -math.inf if first == 0 else crossing(first - 1, first),
        math.inf if last == len(u) - 1 else crossing(last + 1, last),
    )
