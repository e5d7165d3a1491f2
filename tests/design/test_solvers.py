import math
from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

from skyseq import SkyseqError
from skyseq.design import Design

RATES = {"alpha": 0.001, "beta": 0.001}


@pytest.mark.parametrize(
    "options",
    [
        {"p1": 0.3, **RATES},
        {"alpha": 2.87e-7, "beta": 0, "horizon": 2500},
        {"kind": "wald", "p1": 0.5, "alpha": 0.01, "beta": 0.1, "prior_odds": 30, "horizon": 40},
        {"kind": "truncated", "p1": 0.3, "max_events": 120, **RATES},
    ],
)
def test_the_calibrated_threshold_is_the_lowest_that_keeps_alpha(options):
    found = Design(0.1, **options).calibrate()
    lower = found.reject_at - 10.0 ** (math.floor(math.log10(found.reject_at)) - 4)
    at, below = (Design(0.1, reject_at=each, **options).outcomes(0.1)[0] for each in (found.reject_at, lower))
    assert at.reject <= options["alpha"] < below.reject
    assert found.alpha == pytest.approx(at.reject, rel=1e-12)


def test_the_printed_keys_keep_alpha_when_pasted(cli, toml):
    printed = cli("design", toml(), "--calibrate", "--horizon", 300).out
    pasted = toml(more="\n".join(printed.splitlines()[-2:]))
    after = cli("design", pasted, "--horizon", 900, "--json").json
    assert cli("design", pasted, "--json").json["horizon"] == 300
    assert after["outcomes"][0]["reject"] <= 0.001
    assert f"the true α is {after['outcomes'][0]['reject']:.6g}." in printed


def test_calibration_cannot_mend_a_forced_decision():
    with pytest.raises(SkyseqError, match="No threshold keeps alpha"):
        Design(0.1, max_events=50, **RATES).calibrate()
    with pytest.raises(SkyseqError, match="before the forced decision"):
        Design(0.1, max_events=50, horizon=20, **RATES).calibrate()


def test_the_truncated_beta_is_the_mean_over_the_prior():
    design = Design(0.1, p1=0.2, max_events=40, alpha=0.01, beta=0.01)
    # The chance to accept is a polynomial of degree 40 in p, so this quadrature is exact.
    nodes, weights = np.polynomial.legendre.leggauss(21)
    accepted = [each.accept for each in design.outcomes(0.6 + 0.4 * nodes)]
    assert design.truncation().beta == pytest.approx(weights @ accepted / 2, rel=1e-10)
    assert design.truncation().alpha == pytest.approx(design.outcomes(0.1)[0].reject, rel=1e-12)


def test_p_min_is_where_beta_starts_to_hold():
    design = Design(0.003, delta=0.01, **RATES)
    found = design.p_min()
    below, at = design.outcomes([found - 10.0 ** (math.floor(math.log10(found)) - 2), found])
    assert at.accept <= 0.001 < below.accept


def test_no_p1_is_well_behaved_for_a_test_that_cannot_end():
    assert Design(0.1, alpha=0.01, beta=0).smallest_p1() is None
    assert Design(0.1, horizon=1, **RATES).smallest_p1(step=0.1) is None


@pytest.mark.parametrize(
    ("p0", "p1", "alpha", "beta"),
    [(0.1, 0.3, 0.001, 0.001), (0.01, 0.03, 0.05, 0.2), (0.5, 0.9, 2.87e-7, 0.1), (0.001, 0.999, 0.01, 0.01)],
)
def test_the_one_shot_size_is_the_least_of_all(p0, p1, alpha, beta):
    n = np.arange(1, 1500)
    hits = binom.isf(alpha, n, p0) + 1
    first = np.argmax(binom.cdf(hits - 1, n, p1) <= beta)
    found = Design(p0, p1=p1, alpha=alpha, beta=beta, horizon=10).one_shot()
    assert (found.events, found.hits) == (n[first], hits[first])


def test_peeking_by_enumeration():
    flags = np.array(list(product([0, 1], repeat=13)))
    hits = flags.cumsum(axis=1)
    chances = 0.2 ** hits[:, -1] * 0.8 ** (13 - hits[:, -1])
    significant = binom.sf(hits - 1, np.arange(1, 14), 0.2) <= 0.05
    found = Design(0.2, p1=0.7, alpha=0.05, beta=0.2, horizon=13).one_shot()
    assert found.peeking_alpha == pytest.approx(chances @ significant[:, : found.events].any(axis=1))
    assert found.peeking_alpha_by_horizon == pytest.approx(chances @ significant.any(axis=1))
    assert found.peeking_alpha_by_horizon > 0.05


def test_a_one_shot_test_needs_a_signal():
    assert Design(0.1, horizon=10, **RATES).one_shot().events is None
    assert Design(0.1, delta=1e-7, horizon=10, **RATES).one_shot().events is None
