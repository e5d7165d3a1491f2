"""ln R of the paper's tests against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skyseq_plugins.sequential.closed_form import PointRatio, UniformRatio


@mp.workdps(40)
def exact_ln_ratio(n, k, p0, p1):
    """The binomial sum for the tail, term by term from k outward."""
    p0, p1 = mp.mpf(p0), mp.mpf(p1)
    term = mp.binomial(n + 1, k) * p1**k * (1 - p1) ** (n + 1 - k)
    odds, j = p1 / (1 - p1), k
    if k <= (n + 1) * p1:
        tail = term
        while j > 0 and term > 1e-25 * tail:
            term *= j / (odds * (n + 2 - j))
            tail, j = tail + term, j - 1
    else:
        tail = mp.mpf(1)
        while j <= n and term > 1e-25:
            term *= odds * (n + 1 - j) / (j + 1)
            tail, j = tail - term, j + 1
    return float(mp.log(mp.beta(k + 1, n - k + 1) * tail / (p0**k * (1 - p0) ** (n - k) * (1 - p1))))


def check(n, k, p0, p1):
    ratio, exact = UniformRatio(p0, p1), pytest.approx(exact_ln_ratio(n, k, p0, p1), rel=1e-9, abs=1e-9)
    assert ratio.ln_ratio(n, k) == exact, (n, k)
    assert ratio.ln_ratio(np.array([n]), np.array([k]))[0] == exact, (n, k)


@pytest.mark.parametrize("n", [1, 10, 200, 1001, 5000, 10**6])
@pytest.mark.parametrize(
    ("p0", "p1"),
    [(0.1, 0.1), (0.1, 0.3), (0.5, 0.501), (1e-8, 1e-8), (5e-4, 6e-4), (0.999, 0.9995), (0.2, 1 - 1e-9)],
)
def test_marginalized_from_no_hits_to_all(n, p0, p1):
    spread = np.sqrt(n * p1 * (1 - p1))
    near = [round(n * p1 + z * spread) for z in (-40, -29, -4, -0.3, 0, 0.3, 4, 12)]
    for k in {0, 1, 499, 500, round(n * p0), n // 2, n - 500, n - 1, n, *near}:
        if 0 <= k <= n:
            check(n, k, p0, p1)


@given(st.floats(0, 6), st.floats(-7, -0.01), st.floats(0, 0.9), st.floats(-50, 10))
def test_marginalized_anywhere(log_n, log_p0, room, z):
    n, p0 = round(10**log_n), 10**log_p0
    p1 = p0 + room**4 * (1 - p0)
    check(n, int(np.clip(round(n * p1 + z * np.sqrt(n * p1 * (1 - p1))), 0, n)), p0, p1)


def test_no_hits_give_one_over_n_plus_one():
    n = np.array([0, 1, 98, 5000, 10**6])
    assert UniformRatio(0.21, 0.21).ln_ratio(n, 0 * n) == pytest.approx(-np.log(n + 1), abs=1e-11)


@pytest.mark.parametrize(
    ("k", "p0", "p1"), [(186_169, 0.1, 0.3), (500_000, 0.1, 0.9), (100_000, 0.1, 0.100001)]
)
@mp.workdps(40)
def test_wald_where_large_terms_cancel(k, p0, p1):
    n, a, b = 10**6, mp.mpf(p0), mp.mpf(p1)
    exact = float(k * mp.log(b / a) + (n - k) * mp.log((1 - b) / (1 - a)))
    assert PointRatio(p0, p1).ln_ratio(n, k) == pytest.approx(exact, rel=1e-9, abs=1e-9)
