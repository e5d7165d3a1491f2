"""skyseq.testing passes what ships, and catches cheats."""

import math
import random

import numpy as np
import pytest
from scipy.special import xlogy

from skyseq.sky import Null
from skyseq.stats import CountRatio, Ratio, SequentialTest
from skyseq.testing import check_null, check_test

RATES = {"alpha": 0.01, "beta": 0.01}


@pytest.mark.parametrize(
    "test",
    [
        {"kind": "marginalized"},
        {"kind": "marginalized", "delta": 0.3, "signal": "constant"},
        {"kind": "marginalized", "prior": {"kind": "log-contrast", "min": 1.1, "max": 9}},
        {"kind": "wald", "p1": 0.5},
        {"kind": "wald", "p1": 0.5, "signal": "constant"},
        {"kind": "truncated", "max_events": 3, "over": "wald", "delta": 0.1},
        {"kind": "unbinned"},
    ],
)
def test_shipped_tests_pass(test):
    check_test(test | RATES, length=4)


class BestFit(CountRatio):
    """The tempting mistake: the likelihood at the p that fits these very events best."""

    def ln_ratio(self, n, k):
        p = np.maximum(k / n, self.p0)
        return xlogy(k, p / self.p0) + xlogy(n - k, (1 - p) / (1 - self.p0))


class Bets(Ratio):
    def __init__(self, p0):
        self.p0, self.total = p0, 0.0

    def chances(self, trial):
        return 0.5, trial.p0

    def update(self, trial):
        p1, p0 = self.chances(trial)
        self.total += math.log(p1 / p0 if trial.hit else (1 - p1) / (1 - p0))
        return self.total


class IgnoresOwnP0(Bets):
    def chances(self, trial):
        return 0.5, self.p0


class Unseeded(Bets):
    def chances(self, trial):
        return random.uniform(0.3, 0.6), trial.p0


class PeeksInBatches(Bets):
    def extend(self, trials):
        return super().extend(trials) + trials.hit.mean()


@pytest.mark.parametrize(
    ("ratio", "message"),
    [
        (BestFit, "more often than α"),
        (IgnoresOwnP0, "mean 1"),
        (Unseeded, "replay"),
        (PeeksInBatches, "in batches"),
    ],
)
def test_a_cheating_test_is_caught(ratio, message):
    class Cheat(SequentialTest):
        def start(self, setting):
            return ratio(setting.p0)

    with pytest.raises(AssertionError, match=message):
        check_test(Cheat(**RATES))


@pytest.mark.parametrize(
    "null",
    [
        "constant",
        "sidereal",
        "declination",
        {
            "kind": "epochs",
            "epochs": [
                {"end": "2012-01-01", "exposure": "uniform"},
                {"start": "2012-01-01", "exposure": "auger"},
            ],
        },
        {"kind": "table", "rows": [{"end": "2012-01-01", "p0": 0.3}, {"start": "2012-01-01", "p0": 0.01}]},
    ],
)
def test_shipped_nulls_pass(null):
    check_null(null)


@pytest.mark.parametrize(
    ("p0", "message"),
    [
        (lambda events, region: np.full(len(events), 0.8 * region.chance.value), "hit rate"),
        (lambda events, region: region.chance.value * np.where(events.mjd < 56658, 0.5, 1.5), "hit rate"),
        (lambda events, region: 1.0 * region.contains(events.ra_deg, events.dec_deg), "where the event fell"),
        (lambda events, region: np.linspace(0.05, 0.1, len(events)), "other events"),
    ],
)
def test_a_wrong_null_is_caught(p0, message):
    class Wrong(Null):
        def p0(self, events, region):
            return p0(events, region)

    with pytest.raises(AssertionError, match=message):
        check_null(Wrong())
