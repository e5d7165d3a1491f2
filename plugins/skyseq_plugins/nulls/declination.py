"""Scrambling in right ascension, done exactly."""

import numpy as np
from numpy.typing import NDArray

from skyseq import EventList, InputError
from skyseq.sky import Kernel, Null, Region

Floats = NDArray[np.float64]


class Declination(Null):
    """An event's p0 is the circles' share of its own declination circle. No exposure model is needed."""

    kind = "declination"
    needs_time = False
    scrambles_ra = True

    def check(self, region: Region) -> None:
        region.share_of_declination([])

    def p0(self, events: EventList, region: Region) -> Floats:
        return region.share_of_declination(events.dec_deg)

    def impossible(self, events: EventList, region: Region) -> NDArray[np.bool_]:
        return np.zeros(len(events), dtype=bool)

    def mean_score(self, events: EventList, kernel: Kernel) -> Floats:
        return kernel.mean_of_declination(events.dec_deg)

    def draw(self, events: EventList, region: Region, rng: np.random.Generator) -> tuple[Floats, Floats]:
        dec_deg = events.dec_deg.copy()
        if region.mask is None:
            return rng.uniform(0, 360, len(events)), dec_deg
        # One of the stretches between the mask's crossings is picked by its kept length.
        crossings_deg = np.asarray(region.mask.crossings_deg(dec_deg)) % 360
        edges = np.sort(np.hstack([crossings_deg, np.tile([0, 360], (len(events), 1))]), axis=1)
        lengths = np.diff(edges, axis=1)
        tried = edges[:, :-1] + lengths * rng.random(lengths.shape)
        kept = region.mask.keeps(tried.ravel(), np.repeat(dec_deg, lengths.shape[1])).reshape(lengths.shape)
        reached = np.cumsum(lengths * kept, axis=1)
        if not reached[:, -1].all():
            raise InputError(
                "The mask keeps nothing of an event's declination circle. Cut by the mask first."
            )
        stretch = np.argmax(reached > reached[:, -1:] * rng.random((len(events), 1)), axis=1)
        return tried[np.arange(len(events)), stretch], dec_deg
