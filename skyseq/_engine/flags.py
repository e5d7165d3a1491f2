"""The tests on bare hit/miss flags, with no sky."""

from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from skyseq._component import Context, Options, validate
from skyseq._engine.engine import NO_SUCH_HIT, SET_ASIDE, is_possible
from skyseq._engine.history import History
from skyseq._engine.judge import Judge
from skyseq._engine.observers import Observers
from skyseq._engine.records import Decision
from skyseq._engine.result import Result, test_results
from skyseq._errors import InputError, PrescriptionError
from skyseq._events import BadRow
from skyseq._prescription.meaning import components
from skyseq._prescription.plan import Several
from skyseq._quantities import as_floats
from skyseq._registry import Registry
from skyseq.stats import SequentialTest, Setting, Trials


class FlagPlan(Options):
    p0: Annotated[float, Field(gt=0, lt=1)]
    test: Annotated[list[SequentialTest], Several]
    confidence: Annotated[float, Field(gt=0, lt=1)]


class FlagAnalysis:
    """Runs tests on flags that were made elsewhere. `test` is one table like ``[[test]]``, or a list.

    If events bring a p0 of their own, say ``varying=True``; `p0` is then the reference, fixed beforehand.
    """

    def __init__(
        self,
        p0: float,
        test: Any,
        plugins: Iterable[object] = (),
        *,
        varying: bool = False,
        confidence: float = 0.95,
    ) -> None:
        self._registry = Registry(plugins)
        self._plan = validate(
            FlagPlan, {"p0": p0, "test": test, "confidence": confidence}, Context(self._registry)
        )
        if any(each.uses_kernel for each in self._plan.test):
            raise PrescriptionError("An unbinned test needs directions, not flags. Use skyseq.Analysis.")
        self._varying = varying
        self._judge = Judge(self._plan.test, [Setting(self._plan.p0, constant=not varying)], [1.0])
        self._observers = Observers(self._registry)
        self._history = History(len(self._plan.test), with_sky=False)
        self._started = False

    def run(self, hits: ArrayLike, p0: ArrayLike | None = None) -> Result:
        """Analyse flags in the order given, then `finish`."""
        self._feed(hits, p0)
        return self.finish()

    def observe(self, hit: bool, p0: float | None = None) -> list[Decision]:
        """Take one flag, and return the decisions that it brought about: mostly none."""
        return self._feed([hit], p0)

    def result(self) -> Result:
        """The state after the flags so far."""
        tally, set_aside = self._judge.tallies[0], tuple(self._history.set_aside)
        owners = {self._registry.owner(each) for each in components(self._plan.test)}
        return Result(
            p0=self._plan.p0,
            **vars(tally),
            tests=test_results(self._judge, self._plan.confidence),
            set_aside=set_aside,
            notes=(SET_ASIDE,) if set_aside else (),
            observer_failures=self._observers.failures,
            plugins=tuple(sorted(owners, key=lambda info: info.name)),
            _tests=tuple(self._plan.test),
            _settings=tuple(self._judge.settings),
            _history=self._history,
        )

    def finish(self) -> Result:
        """Call the observers' end hook, and return the result."""
        self._feed([], [] if self._varying else None)
        self._observers.call_with("skyseq_end", self.result)
        return self.result()

    def _feed(self, hits: Any, p0: ArrayLike | None) -> list[Decision]:
        trials = self._trials(hits, p0)
        if not self._started:
            self._started = True
            self._observers.call_with("skyseq_start", self.result)
        possible = is_possible(trials)
        first = self._judge.n + len(self._history.set_aside) + 1
        self._history.set_aside += [
            BadRow("flags", first + row, NO_SUCH_HIT) for row in np.flatnonzero(~possible).tolist()
        ]
        if not len(trials := trials[possible]):
            return []
        judged = self._judge.extend(trials.hit, [(None, trials)])
        self._history.add_flags(trials, judged.ln_ratio)
        self._observers.after_batch(self._judge, trials, repeat(None), judged)
        return judged.decisions

    def _trials(self, hits: Any, p0: ArrayLike | None) -> Trials:
        flags = as_floats(list(hits) if isinstance(hits, Iterator) else hits, "The flags")
        if flags.ndim != 1 or not np.isin(flags, (0, 1)).all():
            raise InputError(
                "The flags must be a sequence of True and False, or of 1 and 0, with none missing."
            )
        if self._varying == (p0 is None):
            raise InputError("Give each event's p0 if, and only if, the analysis was made with varying=True.")
        chances = as_floats(self._plan.p0 if p0 is None else p0, "p0")
        if chances.shape not in ((), flags.shape) or not np.all((chances >= 0) & (chances <= 1)):
            raise InputError("p0 must give one probability, from 0 to 1, for each flag.")
        return Trials.from_flags(flags.astype(bool), chances)
