"""A stand-in for a density within the circles, whose integral over their union is known exactly.

Sampling only the difference takes most of the noise out of the circles' edges.
"""

from collections.abc import Callable

import numpy as np

from skyseq._arrays import Flags, Floats, Ints
from skyseq.sky._contour import integrate_profile
from skyseq.sky._matching import Matcher
from skyseq.sky._outline import Outline
from skyseq.sky._profile import Profile
from skyseq.sky._sphere import TURN, angles, chord

_CROWD = 16
_LARGEST_ISLAND = 100
_TABLE_DEG = np.arange(-90.0, 91, 2)


class Baseline:
    """A constant on each island of overlapping circles, and a function of declination on the mainland.

    It is continued for `margin` radians past the circles' edges.
    """

    def __init__(self, outline: Outline, density: Callable[[Floats, Floats], Floats], margin: float) -> None:
        self.radius = outline.radius
        self._matcher = Matcher(outline.sources(), np.degrees(outline.radius + margin))
        island, mainland = _islands(outline)
        circle, bearing = np.divmod(np.arange(5 * len(outline)), 5)
        ra_deg, dec_deg = angles(outline.point(circle, bearing * TURN / 5, 0.9 * outline.radius))
        probed = density(ra_deg, dec_deg)
        levels = np.bincount(island, np.median(probed.reshape(-1, 5), axis=1)) / np.bincount(island)
        levels[island[mainland]] = 0
        self._level, self._mainland = levels[island], mainland
        self.integral = float(levels @ outline.areas(island))
        self.error = float(levels.max()) * outline.area[1]
        self._table = np.zeros(len(_TABLE_DEG))
        if mainland.any():
            self._tabulate(dec_deg[mainland[circle]], probed[mainland[circle]])
            profile = Profile(
                lambda dec_deg: np.interp(dec_deg, _TABLE_DEG, self._table), _TABLE_DEG.tolist()
            )
            coast = Outline(outline.sources(mainland), np.degrees(outline.radius))
            integral, error = integrate_profile(profile, coast)
            self.integral, self.error = self.integral + integral, self.error + error

    def at(self, ra_deg: Floats, dec_deg: Floats) -> tuple[Floats, Floats]:
        """How many radians outside the nearest circle directions lie (inf past the margin), and its value."""
        circle, separation_deg = self._matcher.nearest(ra_deg, dec_deg)
        values, ashore = self._level[circle], self._mainland[circle]
        values[ashore] = np.interp(dec_deg[ashore], _TABLE_DEG, self._table)
        return np.radians(separation_deg) - self.radius, values

    def _tabulate(self, dec_deg: Floats, probed: Floats) -> None:
        row = np.rint(np.interp(dec_deg, _TABLE_DEG, np.arange(len(_TABLE_DEG))))
        rows = np.unique(row)
        medians = [np.median(probed[row == each]) for each in rows]
        self._table = np.interp(np.arange(len(_TABLE_DEG)), rows, medians)


def _islands(outline: Outline) -> tuple[Ints, Flags]:
    """Each circle's group of overlapping circles, and whether that group is large or crowded."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n = len(outline)
    found = outline.tree.query(
        outline.centre.T, _CROWD, distance_upper_bound=chord(2 * outline.radius) + 1e-12
    )[1]
    circle, rank = np.nonzero(found < n)
    links = coo_array((np.ones(len(circle), dtype=bool), (circle, found[circle, rank])), shape=(n, n))
    island = connected_components(links, directed=False)[1].astype(np.int64)
    # A crowded circle may touch more circles than were listed, but only other crowded ones.
    mainland = np.bincount(island) > _LARGEST_ISLAND
    mainland[island[found[:, -1] < n]] = True
    return island, mainland[island]
