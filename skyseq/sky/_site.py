"""An array on the ground, and where its zenith points."""

from dataclasses import dataclass

import numpy as np

from skyseq._arrays import Floats
from skyseq._errors import InputError, PrescriptionError
from skyseq.sky._sphere import TURN, angles, displace, dot, separation, unit_vectors

_MJD_ZERO = 2_400_000.5


@dataclass(frozen=True)
class Site:
    """A flat array at a geodetic latitude and a longitude east of Greenwich.

    Each of `bands` is (least zenith angle, greatest zenith angle, share of the events), in degrees.
    """

    latitude_deg: float
    longitude_deg: float | None
    bands: tuple[tuple[float, float, float], ...]

    @property
    def zenith_range_deg(self) -> tuple[float, float]:
        return self.bands[0][0], self.bands[-1][1]

    def zenith(self, mjd: Floats) -> tuple[Floats, Floats]:
        """The ICRS right ascension and declination overhead at times in UTC.

        Precession follows IAU 2006. Nutation, aberration and UT1 − UTC, which together stay under 0.015°,
        are left out, so no table of the Earth's rotation is needed.
        """
        import erfa

        if self.longitude_deg is None:
            raise PrescriptionError('The exposure needs the longitude of its array, such as "-69.3 deg".')
        if not np.all(np.isfinite(mjd)):
            raise InputError("An event has no time, so the sky above the array is unknown.")
        sidereal_deg = np.degrees(erfa.gmst06(_MJD_ZERO, mjd, _MJD_ZERO, mjd)) + self.longitude_deg
        of_date = unit_vectors(sidereal_deg, np.full_like(sidereal_deg, self.latitude_deg))
        columns = erfa.pmat06(_MJD_ZERO, mjd).T
        return angles(np.array([dot(column, of_date) for column in columns]))

    def draw(self, mjd: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The ICRS direction of one event from an isotropic sky at each time."""
        low_deg, high_deg, shares = np.transpose(self.bands)
        band = rng.choice(len(shares), size=len(mjd), p=shares)
        # A flat array records an isotropic flux evenly in the squared sine of the zenith angle.
        sine_squared = rng.uniform(*np.sin(np.radians([low_deg[band], high_deg[band]])) ** 2)
        return angles(
            displace(*self.zenith(mjd), np.arcsin(sine_squared**0.5), rng.uniform(0, TURN, len(mjd)))
        )

    def zenith_angle_deg(self, ra_deg: Floats, dec_deg: Floats, mjd: Floats) -> Floats:
        """How far from the zenith ICRS directions are at times in UTC."""
        return np.degrees(separation(unit_vectors(ra_deg, dec_deg), unit_vectors(*self.zenith(mjd))))
