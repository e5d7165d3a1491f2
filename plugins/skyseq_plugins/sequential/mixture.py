"""Ratios that are a weighted mean over a fixed grid of signal strengths, at a constant cost per event."""

from abc import abstractmethod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skyseq.stats import CountRatio, Ratio, Trial, Trials

Floats: TypeAlias = NDArray[np.float64]

# Blocks of events times nodes that stay in the processor's cache.
_BLOCK = 2**15


def _ln_total(ln_terms: Floats) -> Floats:
    top = ln_terms.max(axis=-1)
    # The floor changes no digit of the sum, and keeps exp() off its slow path for underflows.
    return top + np.log(np.exp(np.maximum(ln_terms - top[..., None], -80.0)).sum(axis=-1))


class GridRatio(CountRatio):
    """Any prior on p, where the counts suffice."""

    def __init__(self, p0: float, p: Floats, ln_weight: Floats) -> None:
        super().__init__(p0)
        self._terms = np.array([np.log(p / p0), np.log1p(-p) - np.log1p(-p0), ln_weight])

    def ln_ratio(self, n: Any, k: Any) -> Any:
        counts = np.stack(np.broadcast_arrays(k, n - k, 1.0), axis=-1)
        rows = counts.reshape(-1, 3)
        blocks = np.array_split(rows, 1 + len(rows) * self._terms.shape[1] // _BLOCK)
        return np.concatenate([_ln_total(block @ self._terms) for block in blocks]).reshape(counts.shape[:-1])


class MixtureRatio(Ratio):
    """One log-weight for each node, which every event multiplies by a factor of its own."""

    def __init__(self, ln_weight: Floats) -> None:
        self._ln_weight = ln_weight

    @abstractmethod
    def _ln_factors(self, hit: Any, p0: Any, score: Any, null_score: Any) -> Floats:
        """Each node's factor, for one trial's numbers or for columns of them."""

    def update(self, trial: Trial) -> float:
        self._ln_weight = self._ln_weight + self._ln_factors(
            trial.hit, trial.p0, trial.score, trial.null_score
        )
        return float(_ln_total(self._ln_weight))

    def extend(self, trials: Trials) -> Floats:
        ln_ratio = np.empty(len(trials))
        columns = (trials.hit, trials.p0, trials.score, trials.null_score)
        size = max(1, _BLOCK // len(self._ln_weight))
        for first in range(0, len(trials), size):
            running = self._ln_factors(*(column[first : first + size, None] for column in columns))
            running[0] += self._ln_weight
            if running.shape[1] < len(running):
                running = running.cumsum(axis=0)
            else:
                # NumPy's cumsum down long rows is several times slower than adding them.
                for row in range(1, len(running)):
                    running[row] += running[row - 1]
            self._ln_weight = running[-1]
            ln_ratio[first : first + size] = _ln_total(running)
        return ln_ratio


class ContrastRatio(MixtureRatio):
    """Each event multiplies by r^hit / (1 + (r − 1) p0ᵢ), where r = odds(p) / odds(reference p0)."""

    def __init__(self, p0: float, p: Floats, ln_weight: Floats) -> None:
        super().__init__(ln_weight)
        self._excess = (p - p0) / (p0 * (1 - p))

    def _ln_factors(self, hit: Any, p0: Any, score: Any, null_score: Any) -> Floats:
        return np.log((1 + hit * self._excess) / (1 + p0 * self._excess))
