"""Ordered events in, trials and decisions out, in constant memory."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from skyseq._arrays import Flags, Floats, Objects
from skyseq._engine.batch import Batch
from skyseq._engine.cuts import ENERGY_SLACK
from skyseq._engine.judge import Judge, Judged, Tally
from skyseq._engine.records import Decision
from skyseq._engine.setup import Setup
from skyseq._engine.site import Site
from skyseq._events import Event, EventList
from skyseq.sky._matching import EDGE_SLACK_DEG
from skyseq.stats import Trial, Trials

NO_CHANCE = "the null gives its direction or time no chance"
NO_SUCH_HIT = "it is a hit where the null gives p0 = 0, or a miss where it gives p0 = 1"
IMPOSSIBLE = (NO_CHANCE, NO_SUCH_HIT)
SET_ASIDE = (
    "Some events are impossible under the null, and were set aside. Unless they are a few at the edge of the "
    "exposure, the exposure or the null is wrong for these events."
)


def is_possible(trials: Trials) -> Flags:
    return np.where(trials.hit, trials.p0 > 0, trials.p0 < 1)


@dataclass
class Step:
    """What became of a batch. A fate is None for an event that counts, else a cut's name or a reason."""

    fates: Objects
    counted: Batch
    trials: Trials
    judged: Judged


@dataclass
class SiteCounts:
    read: int = 0
    tally: Tally = field(default_factory=Tally)
    removed: Counter[str] = field(default_factory=Counter)


class Engine:
    """Takes events that are already prepared, ordered and distinct.

    With `scramble`, the directions of those that pass the cuts are drawn anew under the null.
    """

    def __init__(self, setup: Setup, scramble: np.random.Generator | None = None) -> None:
        self.setup, self.scramble = setup, scramble
        self.names = [site.name for site in setup.sites]
        self.judge = Judge(setup.plan.test, setup.settings, [cell.weight for cell in setup.cells])
        self.counts = [SiteCounts() for _ in setup.sites]
        for site in setup.sites if setup.uses_kernel else ():
            _ = site.kernels
        self._single = len(setup.cells) == 1 and not setup.uses_kernel and scramble is None

    def feed(self, batch: Batch) -> Step:
        self.judge.check_sound()
        fates = batch.interleave(
            [self._screen(*pair) for pair in zip(self.setup.sites, batch.parts, strict=True)]
        )
        passed = np.equal(fates, None)  # type: ignore[call-overload]
        counted = batch[passed]
        if self.scramble is not None:
            counted.parts = [
                site.redrawn(part, self.scramble, self.setup.widest)
                for site, part in zip(self.setup.sites, counted.parts, strict=True)
            ]
        regions = self._measure(counted)
        if self.scramble is not None:
            # The file's own columns would show observers the true direction.
            counted.parts = [replace(part, fields={}) for part in counted.parts]
        possible = np.logical_and.reduce([is_possible(each) for each in regions])
        if not possible.all():
            fates[np.flatnonzero(passed)[~possible]] = NO_SUCH_HIT
            counted, regions = counted[possible], [each[possible] for each in regions]
        trials = regions[self.setup.widest]
        nothing = np.empty((len(self.judge.tracks), 0))
        first = self.judge.n + 1
        judged = (
            self.judge.extend(trials.hit, self._cells(counted, regions))
            if len(counted)
            else Judged(nothing, nothing)
        )
        judged.decisions = [
            self._announce(each, counted.event(each.n - first, self.names)) for each in judged.decisions
        ]
        for index, counts in enumerate(self.counts):
            own = fates[batch.site == index]
            counts.read += len(own)
            counts.removed.update(own[own.astype(bool)].tolist())
            counts.tally.extend(trials.hit[counted.site == index], trials.p0[counted.site == index])
        return Step(fates, counted, trials, judged)

    def feed_one(self, index: int, event: Event, row: EventList) -> tuple[Trial, list[Decision]] | None:
        """The short way for a live event that plainly counts. Gives None, and does nothing, for any other."""
        site = self.setup.sites[index]
        if not (self._single and site.cuts.plainly_pass(row)) or site.impossible(row)[0]:
            return None
        p0 = (
            self.setup.cells[0].p0_by_observatory[site.name]
            if site.null.constant
            else float(site.p0(row, 0)[0])
        )
        source, separation_deg = self.setup.matchers[0].nearest_one(event.ra_deg, event.dec_deg)
        if p0 == (0 if source >= 0 else 1):
            return None
        name = site.regions[0].sources.name
        trial = Trial(True, p0, name[source], separation_deg) if source >= 0 else Trial(False, p0)
        decisions = self.judge.update(trial)
        self.counts[index].read += 1
        self.counts[index].tally.update(trial)
        return trial, [self._announce(each, event) for each in decisions]

    def _announce(self, decision: Decision, event: Event) -> Decision:
        return replace(decision, event=event, scrambled=self.scramble is not None)

    @staticmethod
    def _screen(site: Site, events: EventList) -> Objects:
        if not len(events):
            return np.full(0, None)
        fates = site.cuts.fates(events)
        if (passed := np.flatnonzero(~fates.astype(bool))).size:
            fates[passed[site.impossible(events[passed])]] = NO_CHANCE
        return fates

    def _measure(self, batch: Batch) -> list[Trials]:
        """The trials of every region: each catalog cut at each radius."""
        ra_deg, dec_deg = batch.column("ra_deg"), batch.column("dec_deg")
        regions: list[Trials] = []
        for matcher, sources in zip(
            self.setup.matchers, self.setup.bound.selection.alternatives, strict=True
        ):
            nearest, separation_deg = matcher.nearest(ra_deg, dec_deg)
            for radius_deg in self.setup.plan.radius_deg:
                hit = (nearest >= 0) & (separation_deg <= radius_deg + EDGE_SLACK_DEG)
                p0, score, null_score = batch.interleave(
                    [
                        site.odds(part, len(regions), self.setup.uses_kernel)
                        for site, part in zip(self.setup.sites, batch.parts, strict=True)
                    ]
                )
                source = np.full(len(hit), None)
                source[hit] = sources.name[nearest[hit]]
                regions.append(
                    Trials(hit, p0, source, np.where(hit, separation_deg, np.nan), score, null_score)
                )
        return regions

    def _cells(self, batch: Batch, regions: list[Trials]) -> Iterator[tuple[Flags | None, Trials]]:
        steps: list[Flags | None] = [None]
        if self.setup.steps > 1:
            thresholds: Floats = self.setup.thresholds_eev[batch.site].T * (1 - ENERGY_SLACK)
            steps = list(~(batch.column("energy_eev") < thresholds))
        for trials in regions:
            for rows in steps:
                yield rows, trials if rows is None else trials[rows]
