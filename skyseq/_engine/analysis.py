"""The front door: a prescription, applied to events in batches or one at a time."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from skyseq._engine.batch import Batch
from skyseq._engine.engine import SET_ASIDE, Engine
from skyseq._engine.history import History
from skyseq._engine.intake import Intake
from skyseq._engine.observers import Observers
from skyseq._engine.records import Decision
from skyseq._engine.result import Result, engine_result
from skyseq._engine.setup import Cell, Setup
from skyseq._errors import InputError, PrescriptionError
from skyseq._events import Event, EventList
from skyseq._prescription.prescription import Prescription


def cells(prescription: Prescription, *, plugins: Iterable[object] = ()) -> tuple[Cell, ...]:
    """A prescription's p0, with no events and no tests: one cell, or one for each point of a scan."""
    return tuple(_setup(prescription, plugins).cells)


def _setup(prescription: Prescription, plugins: Iterable[object]) -> Setup:
    if not isinstance(prescription, Prescription):
        raise PrescriptionError(
            f"Give a Prescription, not a {type(prescription).__name__}: Prescription.read(path) for a file, "
            "or Prescription(**keys)."
        )
    return Setup(prescription._bind(plugins))


class Analysis:
    """Runs a prescription's tests. Events add up over calls of `run` and `observe`, and each counts once.

    `plugins` are objects or modules with hooks, or paths of Python files. With a seed as `scramble`, each
    event's direction is drawn anew under the null, which rehearses an analysis without unblinding it.
    """

    def __init__(
        self, prescription: Prescription, plugins: Iterable[object] = (), *, scramble: int | None = None
    ) -> None:
        self.prescription = prescription
        self._setup = _setup(prescription, plugins)
        bound, real = self._setup.bound, scramble is None or scramble is False
        self._engine = Engine(self._setup, None if real else np.random.default_rng(scramble))
        self._observers = Observers(bound.registry, bound.plan.observer)
        self._history = History(len(bound.plan.test), with_sky=True)
        self._intake = Intake(self._setup)
        self._started = False
        for note in self._setup.notes():
            self._intake.note(note)

    def run(
        self, events: Any, *, skip_bad_rows: bool = False, progress: Callable[[int, int], None] | None = None
    ) -> Result:
        """Analyse events in time order, then `finish`.

        `events` is a path, an `EventList`, an astropy Table or SkyCoord, some `Event` objects, or a list of
        those. For several observatories, give a dict from their names to any of these. `progress` is
        called with the number of events done and the number in all.
        """
        batch = self._intake.take(events, skip_bad_rows)
        self._start()
        done = 0
        for chunk in batch.chunks(self._setup.chunk_size):
            self._feed(chunk)
            done += len(chunk)
            if progress:
                progress(done, len(batch))
        return self.finish()

    def observe(self, event: Event, observatory: str | None = None) -> list[Decision]:
        """Take one event, and return the decisions that it brought about: mostly none."""
        if not isinstance(event, Event):
            raise InputError(
                f"observe() takes one skyseq.Event, not {type(event).__name__}. For a list, use run()."
            )
        index = self._setup.site_index(observatory or event.observatory, "events")
        row = EventList._of_one(event)
        identity = (event.id, int(row.tai_us[0]), event.ra_deg % 360, event.dec_deg)
        if not self._intake.is_new(index, identity):
            return []
        self._start()
        if event.observatory != (name := self._engine.names[index]):
            event = replace(event, observatory=name)
        if (outcome := self._engine.feed_one(index, event, row)) is None:
            return self._feed(self._intake.take({name: row}, skip_bad_rows=False))
        trial, decisions = outcome
        judge = self._engine.judge
        self._intake.admit(index, identity)
        self._history.add_one(trial, [track.ln_ratio for track in judge.tracks], event, index)
        self._observers.after_trial(judge, trial, event, decisions)
        return decisions

    def result(self) -> Result:
        """The state after the events so far. Looking costs nothing statistically."""
        left_out = self._intake.left_out
        return engine_result(
            self._engine,
            self._history,
            **vars(left_out) | {"bad_rows": tuple(left_out.bad_rows)},
            set_aside=tuple(self._history.set_aside),
            notes=tuple(self._intake.notes),
            observer_failures=self._observers.failures,
            plugins=self._setup.plugins(self._intake.readers.values()),
        )

    def finish(self) -> Result:
        """Call the observers' end hook, and return the result."""
        self._start()
        self._observers.call_with("skyseq_end", self.result)
        return self.result()

    def _start(self) -> None:
        if not self._started:
            self._started = True
            self._observers.call_with("skyseq_start", self.result)

    def _feed(self, batch: Batch) -> list[Decision]:
        step = self._engine.feed(batch)
        self._history.add_step(batch, step)
        if self._history.set_aside:
            self._intake.note(SET_ASIDE)
        self._observers.after_batch(
            self._engine.judge, step.trials, step.counted.events(self._engine.names), step.judged
        )
        return step.judged.decisions
