"""The union of circles round the sources, as one observatory sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skyseq._arrays import Flags, Floats
from skyseq._errors import PrescriptionError
from skyseq.sky._draw import draw
from skyseq.sky._exposure import Exposure, Mask
from skyseq.sky._matching import Matcher
from skyseq.sky._outline import Outline
from skyseq.sky._sources import Sources
from skyseq.sky._view import View, view_of


@dataclass(frozen=True)
class Chance:
    """The probability of a hit by chance, and an estimate of its absolute numerical error."""

    value: float
    error: float


class Region:
    def __init__(self, sources: Sources, radius_deg: float, exposure: Exposure, mask: Mask | None = None):
        check_radius(radius_deg)
        self.sources, self.radius_deg, self.exposure, self.mask = sources, radius_deg, exposure, mask

    @cached_property
    def chance(self) -> Chance:
        profile = self._view.profile
        value, error = profile.over(self._outline)
        total = 4 * np.pi * profile.mean
        return Chance(min(max(value / total, 0.0), 1.0), error / total)

    def contains(self, ra_deg: Floats, dec_deg: Floats) -> Flags:
        return self._matcher.nearest(ra_deg, dec_deg)[0] >= 0

    def acceptance(self, ra_deg: Floats, dec_deg: Floats) -> Floats:
        return np.minimum(self._view.density(ra_deg, dec_deg) / self._view.peak, 1)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return draw(self.acceptance, n, rng)

    @cached_property
    def _view(self) -> View:
        return view_of(self.exposure, self.mask)

    @cached_property
    def _outline(self) -> Outline:
        return Outline(self.sources, self.radius_deg)

    @cached_property
    def _matcher(self) -> Matcher:
        return Matcher(self.sources, self.radius_deg)


def check_radius(radius_deg: float) -> None:
    if not 0 < radius_deg <= 180:
        raise PrescriptionError(f"The radius must be above 0° and at most 180°, not {radius_deg:g}°.")
