"""Each null's p0 for single events, against sums over a grid and against astropy's local sky."""

import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from skyseq import EventList, PrescriptionError

BANDS = [{"max_zenith": "60 deg", "weight": 3}, {"max_zenith": "80 deg", "weight": 1}]
GALACTIC = {"model": "galactic", "min_abs_latitude": "10 deg"}


def events_at(mjd, dec_deg=0.0, ra_deg=0.0):
    mjd, dec_deg, ra_deg = np.broadcast_arrays(np.asarray(mjd, dtype=float), dec_deg, ra_deg)
    return EventList.from_columns(ra_deg, dec_deg, mjd=mjd)


@pytest.mark.parametrize(("sources", "radius_deg"), [(1, 27), (300, 3.1), (300, 12), (2, 90)])
def test_declination_is_the_share_of_the_events_own_circle(build, plain, sources, radius_deg):
    ra_deg, dec_deg = plain.isotropic(sources)
    rings_deg = np.append(plain.isotropic(300, seed=5)[1], [-89.99, 89.99])
    p0 = build.null("declination").p0(events_at(56000, rings_deg), build.region(ra_deg, dec_deg, radius_deg))
    assert p0 == pytest.approx(plain.ring_share(ra_deg, dec_deg, radius_deg, rings_deg), abs=1e-9)


def test_declination_under_a_galactic_mask(build, plain):
    region, null = build.region([201.4], [-43], 27, mask=GALACTIC), build.null("declination")
    ra_deg = (np.arange(36_000) + 0.5) / 100
    for dec_deg in (-60, -43, -20):
        kept = abs(SkyCoord(ra_deg, dec_deg, unit="deg").galactic.b.deg) >= 10
        inside = plain.separation_deg(ra_deg, dec_deg, 201.4, -43) <= 27
        assert null.p0(events_at([56000], dec_deg), region) == pytest.approx([inside[kept].mean()], abs=1e-4)
        drawn = null.draw(events_at([56000] * 4000, dec_deg), region, np.random.default_rng(0))
        assert abs(SkyCoord(*drawn, unit="deg").galactic.b.deg).min() >= 10
        assert region.contains(*drawn).mean() == pytest.approx(inside[kept].mean(), abs=0.025)


def zenith_by_astropy(mjd):
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        place = EarthLocation(lon=-69.3 * u.deg, lat=-35.2 * u.deg)
        frame = AltAz(obstime=Time(mjd, format="mjd"), location=place)
        return SkyCoord(np.zeros(len(mjd)), np.full(len(mjd), 90), unit="deg", frame=frame).icrs


def test_the_zenith_is_astropys(build, plain):
    mjd = np.linspace(47000, 60000.3, 9)
    expected = zenith_by_astropy(mjd)
    found = build.exposure("auger").site.zenith(mjd)
    assert plain.separation_deg(*found, expected.ra.deg, expected.dec.deg).max() < 0.015


@pytest.mark.parametrize(("sources", "radius_deg"), [(1, 70), (12, 20), (300, 12)])
def test_sidereal_is_the_share_of_the_sky_overhead(build, plain, sources, radius_deg):
    catalog = SkyCoord(*plain.isotropic(sources, seed=2), unit="deg")
    region = build.region(catalog.ra.deg, catalog.dec.deg, radius_deg, {"model": "auger", "bands": BANDS})
    mjd, step = 56000 + np.arange(4) / 4, (np.arange(20_000) + 0.5) / 20_000
    expected = np.zeros(4)
    for at, zenith in enumerate(SkyCoord(*region.exposure.site.zenith(mjd), unit="deg")):
        for low, high, share in ((0, 60, 0.75), (60, 80, 0.25)):
            # A golden-angle spiral, even in sin²θ as a flat array's events are.
            angle = np.arcsin(np.interp(step, [0, 1], np.sin(np.radians([low, high])) ** 2) ** 0.5)
            sky = zenith.directional_offset_by(np.arange(20_000) * 137.507764 * u.deg, angle * u.rad)
            expected[at] += share * np.mean(sky.match_to_catalog_sky(catalog)[1].deg <= radius_deg)
    null = build.null("sidereal")
    p0 = null.p0(events_at(mjd), region)
    assert p0 == pytest.approx(expected, abs=1e-3)
    assert p0.tolist() == [null.p0(events_at([each]), region)[0] for each in mjd]


def test_over_a_day_sidereal_averages_to_the_constant_p0(build):
    region = build.region([201.4, 180], [-43, -30], 15, {"model": "auger", "bands": BANDS})
    day = 51544.5 + 0.99726957 * np.arange(1000) / 1000
    mean = build.null("sidereal").p0(events_at(day), region).mean()
    assert mean == pytest.approx(region.chance.value, rel=1e-5)


def test_an_event_from_below_the_horizon_is_impossible(build):
    region = build.region([0], [0], 5, "auger")
    (ra_deg,), (dec_deg,) = region.exposure.site.zenith(np.array([56000.0]))
    events = events_at(56000, [dec_deg, -dec_deg], [ra_deg, (ra_deg + 180) % 360])
    assert build.null("sidereal").impossible(events, region).tolist() == [False, True]


def test_sidereal_needs_no_table_of_the_earths_rotation():
    """Only astropy's time and coordinate packages could download one."""
    code = """
import sys, skyseq
from skyseq.sky import Region, Sources
from skyseq_plugins.exposures.ground_array import Auger
assert 0 < Region(Sources(["pole"], [0], [-90]), 20, Auger()).share_overhead([70000.5])[0] < 1
assert "astropy.utils.iers" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("null", "exposure", "mask", "message"),
    [
        ("sidereal", "uniform", None, "where the array is"),
        (
            "sidereal",
            {"model": "ground-array", "latitude": "0 deg", "max_zenith": "60 deg"},
            None,
            "longitude",
        ),
        ("sidereal", "auger", GALACTIC, "under a mask"),
        ({"kind": "epochs", "epochs": [{"exposure": "auger"}]}, "ta", None, "Widen it"),
    ],
)
def test_a_null_refuses_what_it_cannot_do(build, null, exposure, mask, message):
    with pytest.raises(PrescriptionError, match=message):
        build.null(null).check(build.region([0], [0], 5, exposure, mask))


def test_epochs_follow_the_exposure_in_force(build, plain):
    epochs = [
        {"start": "2012-01-01", "exposure": "auger"},
        {"start": "2005-01-01", "end": "2012-01-01", "exposure": "uniform"},
    ]
    null, region = build.null({"kind": "epochs", "epochs": epochs}), build.region([201], [-43], 10)
    early, late = (
        plain.p0_by_rings([201], [-43], 10),
        plain.p0_by_rings([201], [-43], 10, plain.sommers, (24.8, -84.8)),
    )
    assert null.p0(events_at([55926.99999, 55927, 70000]), region) == pytest.approx([early, late, late])
    assert null.reference(region).value == pytest.approx((early + late) / 2)
    events = events_at([50000, 55000, 56000, 56000], [0, 60, 60, 0])
    assert null.impossible(events, region).tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    "content",
    [
        "start,end,p0\n2012-01-01,2013-01-01,0.1\n2013-01-01T00:00:00Z,2014-01-01 00:00:00,0.25\n",
        "p0;MJD_start;MJD_stop\r\n0,25;56293;56658\r\n0,1;55927;56293\r\n",
    ],
)
def test_a_table_of_p0_against_time(build, write, content):
    null = build.null({"kind": "table", "path": str(write("p0.csv", content))})
    region = build.region([0], [0], 5)
    assert null.p0(events_at([55927, 56292.9, 56293]), region).tolist() == [0.1, 0.1, 0.25]
    assert null.impossible(events_at([55926.9, 56000, 56658]), region).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("55000 56000 0.1\n55999 57000 0.1", "line 2 overlaps"),
        ("56000 55000 0.1", "line 1: the end must come after"),
        ("55000 56000 10", "line 1: p0 must lie between"),
        ("2010 2011 0.1", "neither a time"),
    ],
)
def test_a_table_of_p0_in_doubt_is_refused(build, write, content, message):
    with pytest.raises(PrescriptionError, match=message):
        build.null({"kind": "table", "path": str(write("p0.txt", content))})
