"""A result's events drawn anew under the null, keeping times, energies and what it conditions on."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from skyseq._arrays import Flags, Floats, Ints, Objects
from skyseq._engine.cuts import ENERGY_SLACK
from skyseq._engine.result import Result
from skyseq._engine.setup import Setup
from skyseq._engine.site import Site
from skyseq._errors import SkyseqError
from skyseq._events import EventList
from skyseq.sky import Null
from skyseq.sky._matching import EDGE_SLACK_DEG
from skyseq.stats import Trials

SEED = 0
_KEPT = ("ra_deg", "dec_deg", "tai_us", "date_only", "energy_eev", "id")


@dataclass(frozen=True)
class Outcomes:
    """One region's trials. `p0` and `null_score` are by event, and the rest are redraws × events."""

    hit: Flags
    p0: Floats
    null_score: Floats
    score: Floats | None = None
    nearest: tuple[Objects, Ints, Floats] | None = None

    def trials(self, redraw: int) -> Trials:
        hit = self.hit[redraw]
        source, separation_deg = np.full(len(hit), None), np.full(len(hit), np.nan)
        if self.nearest:
            names, index, apart_deg = self.nearest
            source[hit], separation_deg[hit] = names[index[redraw, hit]], apart_deg[redraw, hit]
        score = np.ones(len(hit)) if self.score is None else self.score[redraw]
        return Trials(hit, self.p0, source, separation_deg, score, self.null_score)


class Redraws:
    """`number` seeded redraws of the first n events. `seen` marks those that pass each energy threshold."""

    def __init__(self, result: Result, n: int, number: int, with_kernel: bool) -> None:
        self.number, self._setup, self._with_kernel = number, result._setup, with_kernel
        self._columns = {name: column[..., :n] for name, column in result._columns().items()}
        self._rng = np.random.default_rng(SEED)
        self.seen: Flags = np.ones((1, n), dtype=bool)
        if (setup := self._setup) and setup.steps > 1:
            thresholds = setup.thresholds_eev[self._columns["site"]].T * (1 - ENERGY_SLACK)
            self.seen = ~(self._columns["energy_eev"] < thresholds)

    def regions(self) -> Iterator[Outcomes]:
        """Each catalog cut at each radius, in the order of the cells."""
        setup, p0 = self._setup, self._columns["p0"]
        if setup and all(_draws_directions(site.null) for site in setup.sites):
            yield from self._on_the_sky(setup)
        elif setup and (self._with_kernel or len(setup.sites[0].regions) > 1):
            raise SkyseqError("the null has no `draw` method of its own")
        else:
            yield Outcomes(self._rng.random((self.number, len(p0))) < p0, p0, np.ones(len(p0)))

    def _on_the_sky(self, setup: Setup) -> Iterator[Outcomes]:
        parts = list(self._parts(setup))
        ra_deg, dec_deg = np.empty((2, self.number, self.seen.shape[1]))
        for redraw in range(self.number):
            for site, rows, events in parts:
                ra_deg[redraw, rows], dec_deg[redraw, rows] = site.draw(events, self._rng, setup.widest)
        for cut, matcher in enumerate(setup.matchers):
            found = [matcher.nearest(*pair) for pair in zip(ra_deg, dec_deg, strict=True)]
            index, apart_deg = (np.array(column) for column in zip(*found, strict=True))
            names = setup.bound.selection.alternatives[cut].name
            for region, radius_deg in enumerate(setup.plan.radius_deg, cut * len(setup.plan.radius_deg)):
                odds = np.empty((3, ra_deg.shape[1]))
                for site, rows, events in parts:
                    odds[:, rows] = site.odds(events, region, self._with_kernel)
                score = _scores(parts, region, ra_deg, dec_deg) if self._with_kernel else None
                hit = (index >= 0) & (apart_deg <= radius_deg + EDGE_SLACK_DEG)
                yield Outcomes(hit, odds[0], odds[2], score, (names, index, apart_deg))

    def _parts(self, setup: Setup) -> Iterator[tuple[Site, Ints, EventList]]:
        columns = self._columns
        for number, site in enumerate(setup.sites):
            if (rows := np.flatnonzero(columns["site"] == number)).size:
                kept: dict[str, Any] = {name: columns[name][rows] for name in _KEPT}
                events = EventList.from_columns(**kept)
                # A result keeps only some of an event's columns, and a null may rest on others.
                if not np.allclose(site.p0(events, setup.widest), columns["p0"][rows], rtol=1e-6, atol=0):
                    raise SkyseqError("the null rests on columns that a result does not keep")
                yield site, rows, events


def _scores(
    parts: list[tuple[Site, Ints, EventList]], region: int, ra_deg: Floats, dec_deg: Floats
) -> Floats:
    score = np.empty(ra_deg.shape)
    for site, rows, _ in parts:
        flat = site.kernels[region].score(ra_deg[:, rows].ravel(), dec_deg[:, rows].ravel())
        score[:, rows] = flat.reshape(len(score), -1)
    return score


def _draws_directions(null: Null) -> bool:
    """The default draw follows the exposure, which need not agree with a p0 that varies."""
    return null.constant or type(null).draw is not Null.draw
