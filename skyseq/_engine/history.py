"""Every counted event with its trial and ratios, for tables and plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skyseq._arrays import Floats, Ints
from skyseq._engine.batch import Batch
from skyseq._engine.engine import IMPOSSIBLE, Step
from skyseq._events import BadRow, Event, EventList
from skyseq.stats import Trial, Trials

_OF_EVENTS = ("id", "tai_us", "date_only", "ra_deg", "dec_deg", "energy_eev")
_OF_TRIALS = ("hit", "p0", "source", "separation_deg", "score", "null_score")


class History:
    """Columns with one entry for each counted event. ``ln_ratio`` has a row for each test."""

    def __init__(self, tests: int, with_sky: bool) -> None:
        self._with_sky = with_sky
        self._chunks: list[dict[str, NDArray[Any]]] = []
        self._live: list[tuple[Trial, list[float], Event, int]] = []
        self.set_aside: list[BadRow] = []
        self._store(Trials.from_trials([]), np.empty((tests, 0)), [], np.zeros(0, dtype=np.int64))

    def add_one(self, trial: Trial, ln_ratios: list[float], event: Event, site: int) -> None:
        self._live.append((trial, ln_ratios, event, site))

    def add_flags(self, trials: Trials, ln_ratio: Floats) -> None:
        self._flush()
        self._chunks.append(_columns(trials, ln_ratio))

    def add_step(self, batch: Batch, step: Step) -> None:
        self.add_flags(step.trials, step.judged.ln_ratio)
        self._chunks[-1] |= {name: step.counted.column(name) for name in _OF_EVENTS} | {
            "site": step.counted.site
        }
        if (rows := np.flatnonzero(np.logical_or.reduce([step.fates == why for why in IMPOSSIBLE]))).size:
            places = zip(
                batch.column("file")[rows], batch.column("line")[rows].tolist(), step.fates[rows], strict=True
            )
            self.set_aside += [BadRow(*place) for place in places]

    def columns(self, n: int) -> dict[str, NDArray[Any]]:
        """The first n events."""
        self._flush()
        if len(self._chunks) > 1:
            self._chunks = [
                {
                    name: np.concatenate([chunk[name] for chunk in self._chunks], axis=-1)
                    for name in self._chunks[0]
                }
            ]
        return {name: column[..., :n] for name, column in self._chunks[0].items()}

    def _flush(self) -> None:
        if self._live:
            trials, ln_ratios, events, sites = zip(*self._live, strict=True)
            self._live = []
            self._store(Trials.from_trials(trials), np.transpose(ln_ratios), events, np.array(sites))

    def _store(self, trials: Trials, ln_ratio: Floats, events: Sequence[Any], site: Ints) -> None:
        self._chunks.append(_columns(trials, ln_ratio))
        if self._with_sky:
            listed = EventList.from_events(events)
            self._chunks[-1] |= {name: getattr(listed, name) for name in _OF_EVENTS} | {"site": site}


def _columns(trials: Trials, ln_ratio: Floats) -> dict[str, NDArray[Any]]:
    return {name: getattr(trials, name) for name in _OF_TRIALS} | {"ln_ratio": ln_ratio}
