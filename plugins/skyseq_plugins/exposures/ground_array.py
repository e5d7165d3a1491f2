"""The exposure of a flat, fully efficient array that runs at all sidereal times (Sommers 2001)."""

from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from skyseq import Angle, Component
from skyseq.sky import Exposure, Site

Floats = NDArray[np.float64]
Zenith = Annotated[Angle, Field(gt=0, le=90)]


class Band(Component):
    """Zenith angles from the end of the band before, and their share of the events on any scale."""

    max_zenith_deg: Zenith
    weight: float = Field(gt=0)


class GroundArray(Exposure):
    """A surface array, by its latitude and the zenith angles that it accepts."""

    kind = "ground-array"
    declination_only = True
    usual_max_zenith: ClassVar[str | None] = None

    latitude_deg: Angle = Field(ge=-90, le=90)
    longitude_deg: Annotated[Angle, Field(ge=-180, le=360)] | None = None
    min_zenith_deg: Angle = Field(default=0.0, ge=0, lt=90)
    max_zenith_deg: Zenith | None = None
    bands: tuple[Band, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _usual_zenith(cls, options: Any) -> Any:
        if cls.usual_max_zenith and isinstance(options, dict) and not options.get("bands"):
            return {"max_zenith": cls.usual_max_zenith, **options}
        return options

    @model_validator(mode="after")
    def _check_zeniths(self) -> Self:
        if (self.max_zenith_deg is None) == (not self.bands):
            raise ValueError('give either max_zenith, such as "60 deg", or bands, and not both.')
        if any(low >= high for low, high, _ in self.site.bands):
            raise ValueError(
                "zenith angles must rise from min_zenith through each max_zenith: "
                "a band starts where the one before it ends."
            )
        return self

    @cached_property
    def site(self) -> Site:
        highs = [self.max_zenith_deg] if self.max_zenith_deg else [band.max_zenith_deg for band in self.bands]
        weights = [band.weight for band in self.bands] or [1.0]
        limits = zip(pairwise([self.min_zenith_deg, *highs]), weights, strict=True)
        bands = tuple((low, high, weight / sum(weights)) for (low, high), weight in limits)
        return Site(self.latitude_deg, self.longitude_deg, bands)

    @property
    def kinks_deg(self) -> list[float]:
        """Where a declination circle touches a band's edge, at its highest or its lowest."""
        edges = {edge for low, high, _ in self.site.bands for edge in (low, high) if edge > 0}
        kinks = [self.latitude_deg + side * edge for edge in edges for side in (-1, 1)]
        return sorted(kink if abs(kink) <= 90 else float(np.sign(kink)) * 180 - kink for kink in kinks)

    def relative(self, ra_deg: Floats, dec_deg: Floats) -> Floats:
        total = below = np.zeros(np.shape(dec_deg))
        if self.min_zenith_deg:
            below = self._within(self.min_zenith_deg, dec_deg)
        for low, high, share in self.site.bands:
            within = self._within(high, dec_deg)
            # A band's exposure adds up to π² (sin² high − sin² low) over the sky.
            size = np.sin(np.radians(high)) ** 2 - np.sin(np.radians(low)) ** 2
            total, below = total + np.maximum(within - below, 0) * (share / size), within
        return total

    def sees(self, ra_deg: Floats, dec_deg: Floats) -> NDArray[np.bool_]:
        low, high = self.site.zenith_range_deg
        rises = abs(dec_deg - self.latitude_deg) <= high
        return rises & (abs(dec_deg + self.latitude_deg) <= 180 - low) if low else rises

    def _within(self, zenith_deg: float, dec_deg: Floats) -> Floats:
        """∫ cos(zenith angle) over the hour angles, from 0, at which it is under `zenith_deg`."""
        highest, lowest = dec_deg - self.latitude_deg, 180 - abs(dec_deg + self.latitude_deg)
        # The half-angle form of Sommers's arccos keeps its precision at the rim and at the poles.
        up = np.sin(np.radians(zenith_deg + highest) / 2) * np.sin(np.radians(zenith_deg - highest) / 2)
        down = np.sin(np.radians(lowest + zenith_deg) / 2) * np.sin(np.radians(lowest - zenith_deg) / 2)
        hour = 2 * np.arctan2(np.sqrt(np.maximum(up, 0)), np.sqrt(np.maximum(down, 0)))
        latitude, dec = np.radians(self.latitude_deg), np.radians(dec_deg)
        return np.cos(latitude) * np.cos(dec) * np.sin(hour) + hour * np.sin(latitude) * np.sin(dec)


class Auger(GroundArray):
    """The Pierre Auger Observatory, with its vertical events unless told otherwise."""

    kind = "auger"
    usual_max_zenith = "60 deg"

    latitude_deg: Angle = Field(default=-35.2, ge=-90, le=90)
    longitude_deg: Annotated[Angle, Field(ge=-180, le=360)] | None = -69.3


class TelescopeArray(GroundArray):
    """The Telescope Array's surface detector, with the zenith cut of its hotspot paper (ApJL 790, L21)."""

    kind = "ta"
    usual_max_zenith = "55 deg"

    latitude_deg: Angle = Field(default=39.3, ge=-90, le=90)
    longitude_deg: Annotated[Angle, Field(ge=-180, le=360)] | None = -112.9
