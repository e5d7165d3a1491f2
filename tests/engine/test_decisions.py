"""The stopping rule, on bare flags."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skyseq


def one(flags, p0=0.1, **options):
    test = {"kind": "marginalized", "alpha": 0.01, "beta": 0.01} | options
    return skyseq.FlagAnalysis(p0, test).run(flags).tests[0]


def wald(flags, **options):
    """Each hit doubles R, and each miss multiplies it by 2/3."""
    return one(flags, 0.25, **{"kind": "wald", "p1": 0.5} | options)


def test_an_exact_tie_decides():
    assert (one([0] * 200).decision, one([0] * 200).decided_at) == ("accept", 98)


def test_a_decision_stands_while_the_ratio_goes_on():
    result = wald([1] * 7 + [0] * 60)
    assert (result.decision, result.decided_at) == ("reject", 7)
    assert result.ln_ratio == pytest.approx(7 * math.log(2) + 60 * math.log(2 / 3))
    assert result.p_value == pytest.approx(2**-7)


def test_beta_zero_never_accepts():
    assert wald([0] * 5000, beta=0).decision is None


def test_reject_at_and_horizon():
    assert wald([1] * 9, reject_at=8).decided_at == 3
    assert wald([1] * 9, horizon=7).decided_at == 7
    assert wald([1] * 9, horizon=6).decision is None
    assert wald([1] * 9, horizon=6).p_value == pytest.approx(2**-9)


def test_prior_odds_move_the_decision_and_its_bound_but_not_the_p_value():
    analysis = skyseq.FlagAnalysis(
        0.25, {"kind": "wald", "p1": 0.5, "alpha": 0.01, "beta": 0.01, "prior_odds": 4}
    )
    result = analysis.run([1] * 6)
    assert result.tests[0].decided_at == 5
    assert result.tests[0].type1_bound == pytest.approx(4 / 99)
    assert (result.tests[0].ln_ratio, result.tests[0].p_value) == pytest.approx((6 * math.log(2), 2**-6))
    assert "odds/A = 0.0404" in str(result)


@pytest.mark.parametrize(
    ("flags", "outcome"),
    [
        ([1, 1, 0, 0] * 3, ("reject", 10, True)),
        ([1, 0, 0, 0] * 3, ("accept", 10, True)),
        ([1] * 12, ("reject", 7, False)),
        ([1, 0] * 4, (None, None, False)),
    ],
)
def test_truncation(flags, outcome):
    result = wald(flags, kind="truncated", over="wald", max_events=10)
    assert (result.decision, result.decided_at, result.forced) == outcome


def test_the_appendix_bounds_by_hand():
    # After 2 events R is 4, 4/3 or 4/9, and no threshold is near.
    bounds = wald([], kind="truncated", over="wald", max_events=2).truncation
    assert (bounds.rho0, bounds.rho1) == pytest.approx((1 - 0.75**2, 0.5**2))
    assert bounds.alpha_bound == pytest.approx(1 / 99 + bounds.rho0)


def test_no_bound_is_given_where_it_does_not_hold():
    test = {"kind": "truncated", "max_events": 3, "alpha": 0.01, "beta": 0.01}
    result = skyseq.FlagAnalysis(0.1, test, varying=True).run([1, 0, 1], [0.1, 0.2, 0.3])
    assert result.tests[0].forced
    assert (result.tests[0].truncation, result.tests[0].type1_bound) == (None, None)
    assert "none is given" in str(result)


def test_a_p_value_below_the_smallest_float_is_still_told():
    result = skyseq.FlagAnalysis(0.25, {"kind": "wald", "p1": 0.5, "alpha": 0.01, "beta": 0}).run([1] * 2000)
    assert result.tests[0].ln_p_value == pytest.approx(-2000 * math.log(2))
    assert "below 1e-602" in str(result)


@pytest.mark.parametrize(
    ("p0", "options", "message"),
    [
        (0, {}, "p0"),
        (1, {}, "p0"),
        (0.1, {"p1": 1}, "p1"),
        (0.1, {"p1": 0}, "p1"),
        (0.1, {"p1": 0.05}, "below p0"),
        (0.5, {"delta": 0.5}, "not below 1"),
        (0.1, {"p1": 0.2, "delta": 0.1}, "not both"),
        (0.1, {"kind": "wald"}, "Give p1"),
        (0.1, {"kind": "wald", "p1": 0.1}, "above p0"),
        (0.1, {"alpha": 0.6, "beta": 0.6}, "below 1"),
        (0.1, {"kind": "truncated", "max_events": 10, "horizon": 5}, "horizon"),
        (0.1, {"kind": "unbinned"}, "needs directions"),
    ],
)
def test_settings_that_are_refused(p0, options, message):
    with pytest.raises(skyseq.PrescriptionError, match=message):
        one([], p0, **options)


@pytest.mark.parametrize(
    "flags", [[0.5], [np.nan], ["yes"], [[1, 0]], [None], np.ma.array([1, 0], mask=[0, 1])]
)
def test_what_is_no_flag_is_refused(flags):
    with pytest.raises(skyseq.InputError):
        one(flags)


def test_the_two_forms_with_a_p0_per_event_by_hand():
    tests = [
        {"kind": "wald", "p1": 0.5, "alpha": 0.01, "beta": 0.01, "signal": form}
        for form in ("contrast", "constant")
    ]
    result = skyseq.FlagAnalysis(0.25, tests, varying=True).run([1, 0, 0, 1], [0.1, 0.5, 0, 0])
    # r = 3. The third event says nothing of the contrast, and the fourth cannot happen.
    assert result.tests[0].ln_ratio == pytest.approx(math.log(3 / 1.2 / 2))
    assert result.tests[1].ln_ratio == pytest.approx(math.log(0.5**3 / (0.1 * 0.5 * 1)))
    assert (result.n, [row.line for row in result.set_aside]) == (3, [4])


@given(st.lists(st.booleans(), max_size=40), st.floats(0.001, 0.9))
def test_the_contrast_form_is_the_papers_ratio_where_p0_does_not_vary(flags, p0):
    test = {"kind": "marginalized", "delta": 0.05, "alpha": 0.01, "beta": 0.01}
    on_grid = skyseq.FlagAnalysis(p0, test, varying=True).run(flags, p0).tests[0]
    assert on_grid.ln_ratio == pytest.approx(one(flags, p0, **test).ln_ratio, abs=1e-8)
