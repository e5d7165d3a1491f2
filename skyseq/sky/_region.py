"""The union of circles round the sources, as one observatory sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from skyseq._arrays import Flags, Floats
from skyseq._errors import PrescriptionError
from skyseq.sky._contour import integrate_profile
from skyseq.sky._draw import isotropic, thin
from skyseq.sky._exposure import Exposure, Mask, name_of
from skyseq.sky._matching import Matcher
from skyseq.sky._outline import Outline
from skyseq.sky._overhead import Overhead
from skyseq.sky._rings import Rings
from skyseq.sky._sources import Sources, check_directions
from skyseq.sky._sphere import TURN, angles, displace
from skyseq.sky._view import View, view_of

_STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Chance:
    """The probability of a hit by chance, and an estimate of its absolute numerical error."""

    value: float
    error: float


class Region:
    """The sky within `radius_deg` of any source. Directions are arrays of degrees in ICRS."""

    def __init__(
        self, sources: Sources, radius_deg: float, exposure: Exposure, mask: Mask | None = None
    ) -> None:
        check_radius(radius_deg)
        self.sources, self.radius_deg, self.exposure, self.mask = sources, radius_deg, exposure, mask
        self._circles = _Circles(sources, radius_deg)
        self._others: list[Region] = []

    @cached_property
    def chance(self) -> Chance:
        """The region's share of exposure × mask."""
        view, circles = self._view, self._circles
        total, total_error = view.total
        if view.declination_only:
            covered, error = integrate_profile(view.profile, circles.outline)
            if error > 2e-7 * covered:
                by_rings = circles.rings.over(view.ring_density, view.profile.kinks_deg)
                covered, error = by_rings or (covered, error)
            error += covered / total * total_error
        else:
            covered, error = view.field.over(circles.outline, view.density)
            error = _STANDARD_ERRORS * np.hypot(error, covered / total * total_error) + 1e-7 * abs(covered)
        value, error = max(float(covered / total), 0.0), float(error / total)
        return Chance(1.0 if value >= 1 - min(error, 1e-4) else value, error)

    def under(self, exposure: Exposure) -> "Region":
        """The same circles and mask with another exposure. It is kept, so asking again costs nothing."""
        for region in (self, *self._others):
            if region.exposure is exposure:
                return region
        region = Region(self.sources, self.radius_deg, exposure, self.mask)
        region._circles = self._circles
        self._others.append(region)
        return region

    def contains(self, ra_deg: ArrayLike, dec_deg: ArrayLike) -> Flags:
        """Whether directions are hits. The edge counts, and the mask plays no part."""
        return self._circles.matcher.nearest(_floats(ra_deg), _floats(dec_deg))[0] >= 0

    def share_of_declination(self, dec_deg: ArrayLike) -> Floats:
        """The region's share of what the mask keeps of each declination circle."""
        dec_deg = _floats(dec_deg)
        check_directions(np.zeros_like(dec_deg), dec_deg, "direction")
        if self.mask is not None and self.mask.crossings_deg(np.zeros(1)) is None:
            raise PrescriptionError(
                f"The mask {name_of(self.mask)} does not say where it crosses declination circles, so their "
                'covered share cannot be exact. Use a "galactic" or "declination" mask, or the constant null.'
            )
        return self._circles.rings.share(dec_deg, self.mask)

    def share_overhead(self, mjd: ArrayLike) -> Floats:
        """The region's share of the sky above the array at times in UTC, weighted by cos(zenith angle)."""
        if (site := self.exposure.site) is None:
            raise PrescriptionError(
                f"The exposure {name_of(self.exposure)} has no site, so the sky overhead is unknown. "
                'Use model = "ground-array" with a longitude, "auger" or "ta".'
            )
        if self.mask is not None:
            raise PrescriptionError(
                "The region's share of the sky overhead cannot be worked out under a mask. "
                "Leave the mask out, or use the constant or declination null."
            )
        return self._circles.overhead.share(*site.zenith(_floats(mjd)), site.bands)

    def acceptance(self, ra_deg: ArrayLike, dec_deg: ArrayLike) -> Floats:
        """Exposure × mask, scaled so that it never exceeds 1."""
        return self._view.acceptance(_floats(ra_deg), _floats(dec_deg))

    def draw(self, n: int, rng: np.random.Generator, *, hit: bool | None = None) -> tuple[Floats, Floats]:
        """The RA and Dec of `n` events from exposure × mask: only hits or only misses, if `hit` says so."""
        if n and hit is not None and self.chance.value == (not hit):
            raise PrescriptionError(
                f"No {'hit' if hit else 'miss'} can be drawn: p0 is {self.chance.value:g}."
            )
        sources, sine = self.sources, np.sin(np.radians(self.radius_deg) / 2)

        def anywhere(size: int) -> tuple[Floats, Floats, Floats]:
            ra_deg, dec_deg = isotropic(size, rng)
            wanted = True if hit is None else self.contains(ra_deg, dec_deg) == hit
            return ra_deg, dec_deg, self.acceptance(ra_deg, dec_deg) * wanted

        def in_circles(size: int) -> tuple[Floats, Floats, Floats]:
            source, distance = (
                rng.integers(len(sources), size=size),
                2 * np.arcsin(sine * rng.random(size) ** 0.5),
            )
            centres = sources.ra_deg[source], sources.dec_deg[source]
            ra_deg, dec_deg = angles(displace(*centres, distance, rng.uniform(0, TURN, size)))
            # Where circles overlap, only the nearest source's points count.
            own = self._circles.matcher.nearest(ra_deg, dec_deg)[0] == source
            return ra_deg, dec_deg, self.acceptance(ra_deg, dec_deg) * own

        return thin(in_circles if hit and len(sources) * sine**2 < 1 else anywhere, n, rng)

    @cached_property
    def _view(self) -> View:
        return view_of(self.exposure, self.mask)


@dataclass(eq=False)
class _Circles:
    """What depends on the sources and the radius alone, each worked out when it is first needed."""

    sources: Sources
    radius_deg: float

    @cached_property
    def matcher(self) -> Matcher:
        return Matcher(self.sources, self.radius_deg)

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.sources, self.radius_deg)

    @cached_property
    def rings(self) -> Rings:
        return Rings(self.outline)

    @cached_property
    def overhead(self) -> Overhead:
        return Overhead(self.rings)


def check_radius(radius_deg: float) -> None:
    if not 0 < radius_deg <= 180:
        raise PrescriptionError(f"The radius must be above 0° and at most 180°, not {radius_deg:g}°.")


def _floats(values: ArrayLike) -> Floats:
    return np.atleast_1d(np.asarray(values, dtype=float))
