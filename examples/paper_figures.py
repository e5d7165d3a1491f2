"""The six figures of BenZvi, Connolly & Westerhoff (2008), from exact sums instead of simulated data sets.

Usage: python paper_figures.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binom

from skyseq.design import Design

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE, SKY, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#56B4E9", "#CC79A7"
RATES = {"alpha": 0.001, "beta": 0.001}
EXAMPLE = "$p_0 = 0.1$, $p_1 = 0.3$, $α = β = 0.001$"
TRUE_P = np.linspace(0.1, 1, 37)


def panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(6.4 if count == 1 else 10, 4.2), layout="constrained")
    figure.suptitle(title)
    axes = list(figure.subplots(1, count, squeeze=False)[0])
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def ratio_against_p1() -> Figure:
    figure, (axes,) = panels(1, "6 hits in 10 events, $p_0 = 0.1$")
    design, p1 = Design(0.1, **RATES), np.linspace(0.1, 0.99, 90)
    axes.plot(p1, [np.exp(design.with_p1(each).ln_ratio(10, 6)) for each in p1], color=BLUE)
    axes.set(xlabel="$p_1$", ylabel="$R$", xlim=(0.1, 1), ylim=(0, None))
    return figure


def ratio_against_n() -> Figure:
    figure, both = panels(2, EXAMPLE)
    design, n = Design(0.1, p1=0.3, **RATES), np.arange(1, 61)
    for axes, p, truth in zip(both, (0.5, 0.1), ("false", "true"), strict=True):
        # R rises with k, so its quantiles are those of the binomial count.
        quantiles = binom.ppf(np.array([[0.025], [0.16], [0.5], [0.84], [0.975]]), n, p)
        lowest, low, median, high, highest = np.exp(design.ln_ratio(n, quantiles))
        axes.fill_between(n, lowest, highest, color="#CDE7F7", label="95% of data sets")
        axes.fill_between(n, low, high, color=SKY, label="68%")
        axes.plot(n, median, ".", color="black", markersize=4, label="median")
        axes.axhline(np.exp(design.ln_reject), color=VERMILION, linestyle="--", label="$A$: reject $H_0$")
        axes.axhline(np.exp(design.ln_accept), color="black", linestyle=":", label="$B$: accept $H_0$")
        axes.set(title=f"$p = {p}$: $H_0$ is {truth}", xlabel="events $n$", ylabel="$R$", yscale="log")
    both[0].legend(frameon=False, loc="upper left")
    return figure


def zones(p0: tuple[float, ...] = (0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)) -> Figure:
    figure, both = panels(2, "Where the nominal error rates fail, within 1000 events")
    for axes, rate in zip(both, (0.01, 0.001), strict=True):
        designs = [Design(each, alpha=rate, beta=rate) for each in p0]
        p1 = [design.smallest_p1(step=0.005) for design in designs]
        p_min = [design.with_p1(each).p_min(step=0.005) for design, each in zip(designs, p1, strict=True)]
        axes.fill_between(p0, p1, p_min, color=ORANGE, label="$p$ too low: type-2 rate above $β$")
        axes.fill_between(p0, p0, p1, color=BLUE, label="$p_1$ too low: type-1 + undecided above $α$")
        axes.set(
            title=f"$α = β = {rate}$", xlabel="$p_0$", ylabel="$p_1$ or $p$", xlim=(0, 0.5), ylim=(0, 0.75)
        )
    both[0].legend(frameon=False, loc="upper left")
    return figure


def draw_lengths(axes: Axes, kind: str, shift: float = 0, **style: str) -> None:
    outcomes = Design(0.1, p1=0.3, kind=kind, **RATES).outcomes(TRUE_P)
    low, median, high = np.array([(each.low, each.median, each.high) for each in outcomes]).T
    errors = median - low, high - median
    axes.errorbar(TRUE_P + shift, median, errors, fmt="o", markersize=4, elinewidth=1, **style)
    axes.set(xlabel="true $p$", ylabel="events to decide: median and 68% range", yscale="log")
    axes.set_yticks([3, 10, 30, 100, 300], labels=["3", "10", "30", "100", "300"])


def lengths_and_decisions() -> Figure:
    figure, (left, right) = panels(2, EXAMPLE)
    draw_lengths(left, "marginalized", color=BLUE)
    p = np.linspace(0.1, 1, 181)
    outcomes = Design(0.1, p1=0.3, **RATES).outcomes(p)
    right.plot(p, [each.accept for each in outcomes], color=BLUE, label="$H_0$ accepted")
    right.plot(p, [each.reject for each in outcomes], "--", color=VERMILION, label="$H_0$ rejected")
    right.set(xlabel="true $p$", ylabel="share of data sets")
    right.legend(frameon=False, loc="center right")
    return figure


def wald_beside_marginalized() -> Figure:
    figure, (axes,) = panels(1, EXAMPLE)
    draw_lengths(axes, "marginalized", -0.003, color=BLUE, label="marginalized")
    draw_lengths(axes, "wald", 0.003, color=VERMILION, markerfacecolor="white", label="Wald")
    axes.legend(frameon=False)
    return figure


def truncation(points: int = 81) -> Figure:
    figure, both = panels(2, "What a decision forced at event $n_0$ can add: $p_0 = 0.1$, $α = β = 0.001$")
    deltas = np.linspace(0, 0.8, points)
    designs = [Design(0.1, **RATES, horizon=180).with_p1(0.1 + delta) for delta in deltas]
    styles = zip((10, 20, 50, 180), (BLUE, VERMILION, GREEN, PURPLE), ("-", "--", "-.", ":"), strict=True)
    for n0, colour, dashes in styles:
        added = np.array([(each.rho0, each.rho1) for each in (design.truncation(n0) for design in designs)])
        for axes, rho in zip(both, np.where(added > 0, added, np.nan).T, strict=True):
            axes.plot(deltas, rho, dashes, color=colour, linewidth=2, label=f"$n_0 = {n0}$")
    for axes, name in zip(both, (r"$\bar{ρ}_0$, added to $α$", r"$\bar{ρ}_1$, added to $β$"), strict=True):
        axes.axhline(0.001, color="grey", linewidth=0.8, label="0.001")
        axes.set(xlabel="$δ = p_1 - p_0$", ylabel=name, yscale="log", ylim=(1e-8, 0.5))
    figure.legend(*both[0].get_legend_handles_labels(), frameon=False, loc="outside right center")
    return figure


FIGURES = {
    "ratio-p1": ratio_against_p1,
    "ratio-n": ratio_against_n,
    "zones": zones,
    "lengths": lengths_and_decisions,
    "wald": wald_beside_marginalized,
    "truncation": truncation,
}

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    folder.mkdir(parents=True, exist_ok=True)
    for name, draw in FIGURES.items():
        draw().savefig(path := folder / f"paper-{name}.png", dpi=100)
        print(path)
