"""A sequential test that bets on each event with the contrast estimated from the events before it."""

import math

from pydantic import PositiveFloat

import skyseq
from skyseq.stats import Ratio, SequentialTest, Setting, Trial


class BettingRatio(Ratio):
    def __init__(self, caution: float) -> None:
        self.hits = self.expected = caution
        self.ln_ratio = 0.0

    def update(self, trial: Trial) -> float:
        # The bet is placed before the outcome is looked at. That alone keeps the mean of R at 1.
        contrast = max(1.0, self.hits / self.expected)
        self.ln_ratio += math.log(contrast**trial.hit / (1 + (contrast - 1) * trial.p0))
        self.hits += trial.hit
        self.expected += trial.p0
        return self.ln_ratio


class Betting(SequentialTest):
    """Bet with the contrast seen so far. A larger caution trusts the first events less."""

    kind = "betting"
    caution: PositiveFloat = 2.0

    def start(self, setting: Setting) -> Ratio:
        return BettingRatio(self.caution)


@skyseq.hookimpl
def skyseq_tests() -> list[type[SequentialTest]]:
    return [Betting]
