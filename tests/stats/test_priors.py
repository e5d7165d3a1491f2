"""Grids against mpmath's integrals, and priors that must be refused."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import skyseq
from skyseq.stats import ln_ratio


def reference(ln_factor, density, low, high, peak, width):
    """ln of the prior's mean of a likelihood ratio, on panels that crowd round the peak and the ends."""
    peak = min(max(peak, low), high)
    near = [peak + sign * width * 2.0**power for sign in (-1, 1) for power in range(-10, 7)]
    points = sorted({low, high, peak, *(point for point in near if low < point < high)})
    top = ln_factor(mp.mpf(peak) * (1 - 1e-12))
    integral = mp.quad(lambda p: mp.exp(ln_factor(p) - top) * density(p), points)
    return float(top + mp.log(integral / mp.quad(density, points)))


def odds_to_p(contrast, p0):
    return contrast * p0 / (1 + (contrast - 1) * p0)


P0 = 0.02
PRIORS = {
    "beta": ({"kind": "beta", "a": 2, "b": 9}, lambda p: p * (1 - p) ** 8, P0, 1),
    "beta with a pole": (
        {"kind": "beta", "a": 0.5, "b": 0.5},
        lambda p: (p * (1 - p)) ** -0.5,
        P0,
        1 - 1e-15,
    ),
    "log-contrast": (
        {"kind": "log-contrast", "min": 1.05, "max": 10},
        lambda p: 1 / (p * (1 - p)),
        odds_to_p(1.05, P0),
        odds_to_p(10, P0),
    ),
    "table": ({"kind": "table", "points": [[0.4, 1], [0.1, 4]]}, lambda p: 5 - 10 * p, 0.1, 0.4),
    "scipy": (stats.uniform(0.03, 0.001), lambda p: 1, 0.03, 0.031),
    "scalar function": (lambda p: math.exp(-p) if p < 0.25 else 0.0, lambda p: mp.exp(-p), P0, 0.25),
}


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize(("n", "k"), [(10, 3), (10**5, 0), (10**5, 2050), (10**5, 21_000), (10**5, 60_000)])
def test_a_prior_is_within_a_thousandth_of_its_integral(name, n, k):
    prior, density, low, high = PRIORS[name]
    exact = reference(
        lambda p: k * mp.log(p / P0) + (n - k) * mp.log((1 - p) / (1 - P0)) if p < 1 else -mp.inf,
        density, low, high, k / n, 0.3 / math.sqrt(n),
    )  # fmt: skip
    assert ln_ratio(n, k, P0, prior=prior) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("reference_p0", "own", "contrast"), [(0.1, (0.02, 0.4), 1.0), (1e-4, (1e-3, 0.02), 3.0)]
)
def test_a_p0_per_event_is_within_a_thousandth_of_its_integral(reference_p0, own, contrast):
    n, rng = 30_000, np.random.default_rng(1)
    p0 = rng.choice(own, n)
    hits = rng.random(n) < odds_to_p(contrast, p0)

    def ln_factor(p):
        r = p / (1 - p) * (1 - reference_p0) / reference_p0
        return hits.sum() * mp.log(r) - sum((p0 == each).sum() * mp.log(1 + (r - 1) * each) for each in own)

    peak = odds_to_p(contrast, reference_p0)
    exact = reference(ln_factor, lambda p: 1, reference_p0, 1 - 1e-12, peak, peak / 20)
    analysis = skyseq.FlagAnalysis(
        reference_p0, {"kind": "marginalized", "alpha": 0.01, "beta": 0}, varying=True
    )
    assert analysis.run(hits, p0).tests[0].ln_ratio == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda p: 0.5 - p, "not negative"),
        (lambda p: np.nan * p, "must be finite"),
        (lambda p: 1 / (1 - p), "cannot be normalised"),
        (lambda p: 1 / abs(p - 0.3137), "cannot be normalised"),
        (stats.uniform(0, 0.05), "no mass"),
        ({"kind": "log-contrast", "min": 0.2, "max": 0.9}, "no mass"),
        ({"kind": "table", "points": [[0.2, 1], [0.3, -1]]}, "point 2"),
    ],
)
def test_a_bad_prior_is_refused(prior, message):
    with pytest.raises(skyseq.PrescriptionError, match=message):
        ln_ratio(10, 2, 0.1, prior=prior)


def test_a_table_from_a_file_equals_the_same_points_inline(write):
    path = write("prior.csv", "\ufeffp;density\r\n0,1;4\r\n0,4;1\r\n")
    from_file = ln_ratio(50, 9, 0.1, prior={"kind": "table", "path": path})
    assert from_file == ln_ratio(50, 9, 0.1, prior={"kind": "table", "points": [[0.1, 4], [0.4, 1]]})


@pytest.mark.parametrize(("n", "k", "p0", "p1"), [(10**5, 1, 0.5, 0.9995), (926, 255, 0.999999, 0.999999)])
def test_the_grid_holds_where_p1_is_near_1(n, k, p0, p1):
    def flat(p):
        p[:] = 1  # A density may scribble on its argument.
        return p

    assert ln_ratio(n, k, p0, p1=p1, prior=flat) == pytest.approx(ln_ratio(n, k, p0, p1=p1), abs=1e-3)
