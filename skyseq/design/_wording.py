"""Designs and simulations in words."""

from collections.abc import Iterator, Sequence

from skyseq.design._lengths import RunLength, Years
from skyseq.design._one_shot import OneShot
from skyseq.design._review import Review, Solution
from skyseq.design._simulation import LEVEL, Rate, SimulatedTest, Simulation
from skyseq.design._solvers import TruncatedRates

_STRENGTHS = {"p": "hit probability p", "contrast": "contrast", "fraction": "signal fraction"}
# Past this share of undecided runs, the mean is shown as the lower limit that it is.
_NOTICEABLE = 1e-3


def describe_review(review: Review) -> str:
    p1 = "" if review.p1 is None else f", p1 = {review.p1:.6g}"
    accepts = f"accepts at {review.ln_accept:.4g}" if review.beta else "never accepts by itself"
    lines = [
        f"{review.name}: p0 = {review.p0:.6g}{p1}, α = {review.alpha:g}, β = {review.beta:g}",
        f"Rejects H0 at ln R = {review.ln_reject:.4g}, {accepts}. Exact chances by event {review.horizon:,}:",
        "",
    ]
    header = ["true p", "reject", "accept", "undecided", "median", "68% range", "mean"]
    header += ["median (yr)", "68% range (yr)", "mean (yr)"] if review.outcomes[0].years else []
    rows = [
        [f"{each.p:.6g}", *map(_chance, (each.reject, each.accept, each.undecided))]
        + [cell for length in (each, each.years) if length for cell in _lengths(length, each.undecided)]
        for each in review.outcomes
    ]
    lines += _aligned([header, *rows])
    if any(each.high is None for each in review.outcomes):
        lines.append("  (open: too many runs are undecided at the horizon to tell)")
    if review.truncation:
        lines += ["", *_truncation(review.truncation)]
    if review.solution:
        lines += ["", *_solution(review.solution, review.p1 is not None)]
    if review.one_shot:
        lines += ["", *_one_shot(review.one_shot, review.horizon)]
    if found := review.calibration:
        lines += [
            "",
            f"Calibrated, the true α is {found.alpha:.6g}. Put both keys in the [[test]], before the data:",
            f"  reject_at = {found.reject_at!r}",
            f"  horizon = {found.horizon}",
        ]
    return "\n".join(lines)


def _chance(value: float) -> str:
    """Four digits, or more where four would round to certainty."""
    shown = (f"{value:.{digits}g}" for digits in range(4, 10))
    return next((text for text in shown if text != "1"), "1")


def _lengths(length: RunLength | Years, undecided: float) -> tuple[str, str, str]:
    def shown(value: float | None) -> str:
        return "open" if value is None else f"{value:.0f}" if value >= 100 else f"{value:.3g}"

    span = "open" if length.low is None else f"{shown(length.low)} to {shown(length.high)}"
    return shown(length.median), span, "≥ " * (undecided > _NOTICEABLE) + shown(length.mean)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _truncation(rates: TruncatedRates) -> Iterator[str]:
    yield f"With the decision forced at event {rates.max_events:,} (β is averaged over the prior):"
    yield from _aligned(
        [
            ["", "exact", "bound", "of which added"],
            ["α", _chance(rates.alpha), _chance(rates.alpha_bound), f"ρ̄0 = {_chance(rates.rho0)}"],
            ["β", _chance(rates.beta), _chance(rates.beta_bound), f"ρ̄1 = {_chance(rates.rho1)}"],
        ]
    )


def _solution(solution: Solution, has_p1: bool) -> Iterator[str]:
    if solution.p_min is None:
        yield "No signal short of p = 1 keeps β."
    else:
        yield f"p_min = {solution.p_min:g}: from there up, at most β of runs accept H0 by the horizon."
    if solution.smallest_p1:
        there = f", whose p_min is {solution.p_min_there:g}" if solution.p_min_there else ""
        yield f"The smallest well-behaved p1 is {solution.smallest_p1:g}{there}."
    elif has_p1:
        yield "No p1 is well-behaved: under H0, rejections and undecided runs always add up to more than α."


def _one_shot(test: OneShot, horizon: int) -> Iterator[str]:
    if test.events:
        yield (
            f"A one-shot binomial test with the same α, and β at p = {test.p:.6g}, needs "
            f"{test.events:,} events, and rejects at {test.hits:,} hits."
        )
    else:
        yield "A one-shot binomial test has no size here: it needs β above 0, and a signal clear of p0."
    own = "" if test.peeking_alpha is None else f"{test.peeking_alpha:.4g} by event {test.events:,}, and "
    yield (
        f"Checking its p-value after every event has a true α of {own}"
        f"{test.peeking_alpha_by_horizon:.4g} by event {horizon:,}."
    )


def describe_simulation(simulation: Simulation) -> str:
    signal = "no signal"
    if simulation.fraction:
        signal = f"{100 * simulation.fraction:g}% from the sources, smeared by {simulation.smearing_deg:g}°"
    spectrum = f"Energies fall as E^−{simulation.spectral_index:g}"
    if simulation.fraction and simulation.signal_index != simulation.spectral_index:
        spectrum += f", the signal's as E^−{simulation.signal_index:g}"
    lines = [
        f"SIMULATED: {simulation.name}".removesuffix(": "),
        f"{simulation.runs:,} × {simulation.events:,} events, {signal}. {spectrum}. Seed {simulation.seed}.",
    ]
    if len(simulation.shares) > 1:
        shares = ", ".join(f"{name} {share:.3g}" for name, share in simulation.shares.items())
        lines.append(f"Shares of the background: {shares}")
    lines.append(f"On average {simulation.hits:.5g} hits, {simulation.expected:.5g} expected by chance")
    if simulation.cell is not None:
        lines.append("Hits and strengths are those of the scan's widest cell, at its lowest threshold.")
    for test in simulation.tests:
        lines += ["", *_simulated_test(test, simulation.confidence)]
    lines += ["", "The background is drawn from the null that is tested, so a wrong null cannot show here."]
    return "\n".join([*lines, f"Fingerprint {simulation.fingerprint}"])


def _simulated_test(test: SimulatedTest, confidence: float) -> Iterator[str]:
    rates: dict[str, Rate] = {"reject": test.reject, "accept": test.accept, "undecided": test.undecided}
    rates |= {"forced": test.forced} if test.forced.count else {}
    yield f"{test.name}: α = {test.alpha:g}, β = {test.beta:g}"
    rows = [
        [name, str(rate.count), _chance(rate.value), f"{_chance(rate.lower)} to {_chance(rate.upper)}"]
        for name, rate in rates.items()
    ]
    yield from _aligned([["", "runs", "rate", f"{LEVEL:.0%} interval"], *rows])
    for unit, length in (("events", test), ("years", test.years)):
        if length:
            yield "  {} to decide: median {}, 68% range {}, mean {}".format(
                unit, *_lengths(length, test.undecided.value)
            )
    best_fit = "" if test.best_fit is None else f"median best fit {test.best_fit:.3g}, "
    yield (
        f"  {_STRENGTHS[test.parameter]} at the end: {best_fit}"
        f"median {100 * confidence:g}% upper limit {test.upper_limit:.3g}"
    )
