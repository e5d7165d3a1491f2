"""Observers, and plugins that misbehave."""

import math

import pytest

import skyseq
from skyseq import Analysis, Prescription
from skyseq.sky import Null
from skyseq.stats import Ratio, SequentialTest

RATES = {"alpha": 0.01, "beta": 0.01}
TWO = [{"kind": "marginalized", **RATES}, {"kind": "wald", "delta": 0.2, **RATES}]


class Diary:
    def __init__(self):
        self.entries = []

    @skyseq.hookimpl
    def skyseq_start(self, result):
        self.entries.append(("start", result.n))

    @skyseq.hookimpl
    def skyseq_update(self, update):
        self.entries.append(
            (
                "update",
                update.n,
                update.k,
                update.test,
                round(update.ln_ratio, 9),
                update.decision,
                update.trial.source,
                update.event,
            )
        )

    @skyseq.hookimpl
    def skyseq_decision(self, decision):
        self.entries.append(("decision", decision.n, decision.test, decision.event.id))

    @skyseq.hookimpl
    def skyseq_end(self, result):
        self.entries.append(("end", result.n))


class Broken:
    @skyseq.hookimpl
    def skyseq_update(self):
        raise RuntimeError("no disk")

    @skyseq.hookimpl
    def skyseq_decision(self, decision):
        raise SystemExit("no network")


def test_observers_hear_the_same_story_in_batch_and_live(keys, sky):
    events, batch, live = sky(60, 0.3), Diary(), Diary()
    result = Analysis(Prescription(**keys(test=TWO)), plugins=[batch]).run(events)
    analysis = Analysis(Prescription(**keys(test=TWO)), plugins=[live])
    for event in events:
        analysis.observe(event)
    analysis.finish()
    assert batch.entries == live.entries
    assert (batch.entries[0], batch.entries[-1], len(batch.entries)) == (("start", 0), ("end", 60), 124)
    decisions = {entry[1:] for entry in batch.entries if entry[0] == "decision"}
    assert decisions == {(test.decided_at, test.name, f"e{test.decided_at - 1}") for test in result.tests}


def test_an_observer_that_raises_stops_nothing(keys, sky, caplog):
    before, after = Diary(), Diary()
    result = Analysis(Prescription(**keys(test=TWO)), plugins=[before, Broken(), after]).run(sky(60, 0.3))
    assert len(before.entries) == len(after.entries) == 124
    assert "RuntimeError('no disk') (120 times)" in result.observer_failures[0]
    assert "no network" in str(result)
    assert caplog.text.count("no disk") == 1


def test_an_observer_with_options_from_the_prescription(keys, sky):
    heard = []

    class Loud(skyseq.Observer):
        kind = "loud"
        above: float

        def skyseq_update(self, update):
            heard.extend([update.ln_ratio] * (update.ln_ratio > self.above))

    class Offer:
        @skyseq.hookimpl
        def skyseq_observers(self):
            return [Loud]

    result = Analysis(Prescription(**keys(observer={"kind": "loud", "above": 5})), [Offer()]).run(
        sky(60, 0.3)
    )
    assert heard == [value for value in result.table()["ln_ratio_marginalized"] if value > 5] != []
    assert result.fingerprint == Prescription(**keys()).fingerprint
    with pytest.raises(skyseq.PrescriptionError, match=r"observer\[1\].above"):
        Analysis(Prescription(**keys(observer={"kind": "loud", "above": "high"})), [Offer()])


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(
    ("fault", "message"), [(lambda: math.nan, "nan at event 3"), (lambda: 1 / 0, "ZeroDivision")]
)
def test_a_test_that_fails_stops_the_run_for_good(keys, sky, live, fault, message):
    class Failing(Ratio):
        n = 0

        def update(self, trial):
            self.n += 1
            return fault() if self.n == 3 else 0.0

    class Test(SequentialTest):
        kind = "failing"

        def start(self, setting):
            return Failing()

    analysis = Analysis(Prescription(**keys(test=Test(**RATES))))
    with pytest.raises(skyseq.PluginError, match=message):
        [analysis.observe(event) for event in sky(5)] if live else analysis.run(sky(5))
    with pytest.raises(skyseq.PluginError, match="stopped"):
        analysis.result()


@pytest.mark.parametrize(
    ("answer", "message"), [(math.nan, "p0 = nan"), (1.5, "p0 = 1.5"), ([0.1, 0.2], "one p0 for each")]
)
def test_a_null_that_gives_no_probability_stops_the_run(keys, sky, answer, message):
    class Odd(Null):
        kind = "odd"

        def p0(self, events, region):
            return answer

    with pytest.raises(skyseq.PluginError, match=message):
        Analysis(Prescription(**keys(observatory={"a": {"null": Odd()}}))).run(sky(5))


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ({"constant": True}, "sets constant, but its p0 of 0.1"),
        ({"reference": lambda *_: 0.1}, "Chance"),
        ({"impossible": lambda *_: [True, False]}, "one flag for each"),
        ({"draw": lambda *_: None}, "an RA and a Dec"),
    ],
)
def test_a_null_whose_other_answers_do_not_fit(keys, sky, member, message):
    odd = type("Odd", (Null,), {"__module__": __name__, "kind": "odd", "p0": lambda *_: 0.1, **member})
    with pytest.raises(skyseq.PluginError, match=message):
        Analysis(Prescription(**keys(observatory={"a": {"null": odd()}})), scramble=1).run(sky(5))
