"""The numbers that docs/paper.md sets beside the paper's text."""

import runpy

import numpy as np
import pytest

from skyseq.design import Design

RATES = {"alpha": 0.001, "beta": 0.001}


def test_medians():
    outcomes = Design(0.1, p1=0.3, **RATES).outcomes([0.1, 0.2, 0.3, 0.5, 0.7, 0.9])
    wald = Design(0.1, p1=0.3, kind="wald", **RATES).outcomes([0.1, 0.2, 0.3, 0.5, 0.7, 0.9])
    assert [each.median for each in outcomes] == [27, 99, 49, 13, 7, 4]
    assert [each.median for each in wald] == [55, 130, 41, 15, 10, 8]


@pytest.mark.parametrize(("rate", "p1", "p_min"), [(0.01, 0.14, 0.215), (0.001, 0.17, 0.18)])
def test_zones(rate, p1, p_min):
    design = Design(0.1, p1=0.14, alpha=rate, beta=rate)
    assert design.smallest_p1(step=0.01) == p1
    assert design.p_min(step=0.005) == p_min


def test_beta_holds_only_on_average():
    design = Design(0.1, p1=0.3, **RATES)
    assert design.outcomes(0.3)[0].accept == pytest.approx(0.0197, abs=5e-5)
    assert design.truncation(1000).beta < 0.001


def test_alpha_can_be_passed_up_to_its_bound():
    (outcome,) = Design(0.1, kind="wald", p1=0.99, alpha=0.095, beta=0.1).outcomes(0.1)
    assert 0.095 < outcome.reject <= 0.095 / (1 - 0.1)


def test_180_events_do_not_suffice_for_every_delta():
    close, apart = (Design(0.1, delta=delta, **RATES).truncation(180) for delta in (0, 0.2))
    assert (close.rho0, close.rho1) == pytest.approx((0.013, 0.061), abs=5e-4)
    assert (apart.rho0, apart.rho1) == pytest.approx((2e-5, 2e-5), abs=5e-6)


def test_the_script_draws_the_figures_of_the_docs(root):
    script = runpy.run_path(str(root / "examples/paper_figures.py"))
    shown = {path.name for path in (root / "docs/figures").glob("paper-*.png")}
    assert {f"paper-{name}.png" for name in script["FIGURES"]} == shown
    coarse = {"zones": [(0.05, 0.1)], "truncation": [5]}
    figures = {name: draw(*coarse.get(name, ())) for name, draw in script["FIGURES"].items()}
    p1, ratio = figures["ratio-p1"].axes[0].lines[0].get_data()
    assert (p1[np.argmax(ratio)], round(ratio[0]), round(max(ratio))) == (pytest.approx(0.43), 733, 995)
    assert [each.lines[0].get_ydata()[0] for each in figures["wald"].axes[0].containers] == [27, 55]
    corners = figures["zones"].axes[0].collections[1].get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 0.1, 1]) == {0.1, 0.14}
