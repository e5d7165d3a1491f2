"""The unbinned test's scores, against plain sums."""

import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from skyseq import PrescriptionError
from skyseq.sky import Kernel


@pytest.fixture
def height(plain):
    def g(ra_deg, dec_deg, sources, weight, radius_deg):
        apart = np.radians(plain.separation_deg(ra_deg[:, None], dec_deg[:, None], *sources))
        return np.exp((np.cos(apart) - 1) / np.radians(radius_deg) ** 2) @ weight

    return g


@pytest.mark.parametrize("masked", [False, True])
def test_the_score_is_the_kernels_sum_over_its_exposure_weighted_mean(build, plain, height, masked):
    sources, weight = np.array([[201.4, 10, 100], [-43, -88, 30]]), np.array([5.0, 1, 2])
    ra_deg, dec_deg = healpy.pix2ang(128, np.arange(12 * 128**2), lonlat=True)
    density = plain.sommers(dec_deg)
    if masked:
        density *= abs(SkyCoord(ra_deg, dec_deg, unit="deg").galactic.b.deg) >= 10
    g = height(ra_deg, dec_deg, sources, weight, 12)
    mask = {"model": "galactic", "min_abs_latitude": "10 deg"} if masked else None
    score = Kernel(build.region(*sources, 12, "auger", mask, weight)).score(ra_deg[::500], dec_deg[::500])
    expected = g[::500] / np.average(g, weights=density)
    assert score == pytest.approx(expected, rel=1e-3 if masked else 1e-5, abs=1e-12)


def test_many_narrow_kernels(build, plain, height):
    sources, weight = np.array(plain.isotropic(500)), np.random.default_rng(0).uniform(0, 1, 500)
    ra_deg, dec_deg = sources[0] + 0.1, sources[1] * 0.999
    kappa = np.radians(0.1) ** -2
    expected = height(ra_deg, dec_deg, sources, weight, 0.1) * 2 * kappa / weight.sum()
    score = Kernel(build.region(*sources, 0.1, weight=weight)).score(ra_deg, dec_deg)
    assert score == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("radius_deg", [0.1, 15])
def test_the_mean_round_a_declination_circle(build, radius_deg):
    kernel = Kernel(build.region([0, 100], [-43, -89.9], radius_deg, "auger", weight=[1, 3]))
    rings_deg, ra_deg = np.array([-89.95, -43.1, -43, 10]), np.arange(36_000) / 100
    expected = [kernel.score(ra_deg, np.full(len(ra_deg), ring)).mean() for ring in rings_deg]
    assert kernel.mean_of_declination(rings_deg) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("dec_deg", "weight", "message"),
    [(0, -1, "weight -1"), (0, np.nan, "weight nan"), (0, 0, "No source"), (80, 1, "outside the exposure")],
)
def test_unfit_sources_are_refused(build, dec_deg, weight, message):
    with pytest.raises(PrescriptionError, match=message):
        Kernel(build.region([0], [dec_deg], 1, "auger", weight=[weight]))
