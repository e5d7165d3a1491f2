"""The circles' share of the sky above an array, weighted by the cosine of the zenith angle.

With n the zenith, ∫ n·x dΩ over a patch is n · ½ ∮ x × dx round its boundary. For the part of the union
that is up, that boundary is made of arcs of the outline and of the rim, so the result is in closed form.
"""

import numpy as np

from skyseq._arrays import Floats, Ints
from skyseq.sky._rings import Rings, around
from skyseq.sky._sphere import (
    TURN,
    angles,
    chunks,
    dot,
    half_width,
    north_and_east,
    runs,
    separation,
    unit_vectors,
)

_MOST_PAIRS = 2**18


class Overhead:
    def __init__(self, rings: Rings) -> None:
        self._rings, self._outline = rings, rings.outline
        arcs, circles = self._outline.arcs, rings.circles
        self._centre = self._outline.centre.take(circles, axis=1)
        self._first = np.searchsorted(arcs.circle, circles)
        self._count = np.searchsorted(arcs.circle, circles, side="right") - self._first
        whole = np.zeros((len(circles), 3))
        np.add.at(whole, np.searchsorted(circles, arcs.circle), self._outline.vector_area(arcs).T)
        # Multiples of one power of two add up without rounding, so the size of a batch cannot matter.
        step = 2.0 ** (np.ceil(np.log2(abs(whole).sum() + 1e-100)) - 51)
        self._whole = np.rint(whole / step) * step

    def share(self, ra_deg: Floats, dec_deg: Floats, bands: tuple[tuple[float, float, float], ...]) -> Floats:
        """The share for each zenith direction. The bands are those of a `Site`."""
        share = np.zeros(len(ra_deg))
        rims = np.radians([bands[0][0], *(high for _, high, _ in bands)])
        sizes = np.diff(TURN * np.sin(rims) ** 2 / 2)
        for part in chunks(len(ra_deg), _MOST_PAIRS // (len(self._first) + 8) + 1):
            axes = unit_vectors(ra_deg[part], dec_deg[part]), *north_and_east(ra_deg[part], dec_deg[part])
            within = [self._within(rim, *axes) if rim else np.zeros_like(share[part]) for rim in rims]
            for (_, _, weight), size, covered in zip(bands, sizes, np.diff(within, axis=0), strict=True):
                share[part] += weight * covered / size
        return np.where(share > 1 - 1e-14, 1, np.maximum(share, 0))

    def _within(self, rim: float, zenith: Floats, north: Floats, east: Floats) -> Floats:
        """∫ cos(zenith angle) dΩ over the part of the union within `rim` radians of each zenith."""
        radius, events = self._outline.radius, zenith.shape[1]
        cosine = zenith.T @ self._centre
        up = cosine > (np.cos(rim - radius) + 1e-12 if rim > radius else 2)
        near = cosine > (np.cos(rim + radius) - 1e-12 if rim + radius < np.pi else -2)
        event, circle = np.divmod(np.flatnonzero(near & ~up), max(len(self._first), 1))
        above, centre = zenith.take(event, axis=1), self._centre.take(circle, axis=1)
        distance = separation(above, centre)

        def on_rim(event: Ints, azimuth: Floats) -> tuple[Floats, Floats]:
            aside = north[:, event] * np.cos(azimuth) + east[:, event] * np.sin(azimuth)
            return angles(zenith[:, event] * np.cos(rim) + aside * np.sin(rim))

        offset = centre - above
        azimuth = np.arctan2(dot(offset, east.take(event, axis=1)), dot(offset, north.take(event, axis=1)))
        covered = TURN - self._rings.uncovered(
            events, (event, *around(azimuth, half_width(rim, distance, radius))), on_rim
        )
        bearing = self._outline.bearing(self._rings.circles[circle], -offset)
        pair, clipped = self._clipped_arcs(circle, bearing, distance, half_width(radius, distance, rim))
        return (
            dot(zenith, (up.astype(float) @ self._whole).T)
            + np.bincount(event[pair], clipped, minlength=events)
            + covered * np.sin(rim) ** 2 / 2
        )

    def _clipped_arcs(
        self, circle: Ints, bearing: Floats, distance: Floats, half: Floats
    ) -> tuple[Ints, Floats]:
        """What each arc adds, of a circle whose edge is up within `half` of the zenith's `bearing`."""
        arcs, radius = self._outline.arcs, self._outline.radius
        pair, arc = runs(self._first[circle], self._count[circle])
        start = arcs.start[arc] - bearing[pair]
        start -= TURN * (start >= np.pi)
        end, half = start + (arcs.end[arc] - arcs.start[arc]), half[pair]
        length, sines = np.zeros(len(arc)), np.zeros(len(arc))
        for turn in (0, TURN):
            low, high = np.maximum(start - turn, -half), np.minimum(end - turn, half)
            seen = np.flatnonzero(high > low)
            length[seen] += high[seen] - low[seen]
            sines[seen] += np.sin(high[seen]) - np.sin(low[seen])
        along, across = np.sin(radius) * np.cos(distance), np.cos(radius) * np.sin(distance)
        return pair, np.sin(radius) / 2 * (along[pair] * length - across[pair] * sines)
