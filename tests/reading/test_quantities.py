"""Directions, times and energies, against astropy and Python's own parsers."""

from datetime import UTC, datetime
from decimal import Decimal

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import Angle, SkyCoord
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from skyseq import InputError, PrescriptionError
from skyseq.reading._angles import parse_direction, to_icrs
from skyseq.reading._numbers import parse_block
from skyseq.reading._raw import offline

CEN_A = (201.365, -43.01917)
DIGITS = st.text("0123456789", min_size=1, max_size=7)
NUMBERS = st.builds(
    str.format,
    st.sampled_from(["{}{}.{}", "{}{}{}", "{}.{}{}", "{}{}.", "{}{}e-3"]),
    st.sampled_from(["", "-", "+"]),
    DIGITS,
    DIGITS,
)


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("RA,Dec\n13 25 27.6,-43 01 09", {}),
        ("R.A.,Decl.\n13h25m27s.6,−43°01′09″", {}),
        ("_RAJ2000,_DEJ2000\n13:25:27.6,–43:01:09", {}),
        ("Right Ascension (deg.),Declination (deg.)\n-158.635,-43.01917", {}),
        ("α,δ\n201d21m54s,-43.01917°", {}),
        ("ra_hours,dec\n13.424333,-43.01917", {}),
        ("ra,dec\n13.424333,-43.01917", {"units": {"ra": "hourangle"}}),
        ("ra,dec\n201 21 54,-43 01 09", {"units": {"ra": "dms"}}),
        ("ra/rad,dec/rad\n3.5144823,-0.7508239", {}),
        ("RAh,RAm,RAs,DE-,DEd,DEm,DEs\n13,25,27.6,-,43,01,09", {}),
        ("RAh,RAm,RAs,Decd,Decm,Decs\n13,25,27.6,-43,01,09", {}),
        ("RA (h),RA (m),RA (s),Dec_deg,Dec_arcmin,Dec_arcsec\n13,25,27.6,-43,01,09", {}),
        ("ra,dec\n201.365 ± 0.3,-43.01917^{+0.5}_{-0.3}", {}),
        ("RA & Dec\n$201.365^\\circ$ & --43.01917", {}),
        ("RA,Dec\n(1950),(1950)\n13 22 31.6,-42 45 33.2", {}),
        ("RA (deg B1950),Dec (deg B1950)\n200.63167,-42.75922", {}),
        ("RA,Dec\ndeg (B1950),deg (B1950)\n200.63167,-42.75922", {}),
        ("ra,dec,frame\n309.5158,19.4172,galactic", {}),
        ("ra,dec,frame,epoch\n201.365,-43.01917,1950,2015.5", {}),
        ("best_ra,best_dec,ra_err,dec_err\n201.365,-43.01917,1,1", {}),
        ("alpha,delta,ra,dec\n1,2,201.365,-43.01917", {}),
        ("l,b\n309.5158,19.4172", {}),
        ("l,b\n309 30 57,19 25 02", {}),
        ("x,y\n309.5158,19.4172", {"columns": {"ra": "x", "dec": "y"}, "frame": "galactic"}),
        ("x,y\n309.5158,19.4172", {"columns": {"l": "X", "b": "Y"}}),
        ("ra,dec,GLON,GLAT\n1,2,309.5158,19.4172", {"columns": {"ra": "GLON", "dec": "GLAT"}}),
        ("ra,dec,GLON,GLAT\n1,2,309.5158,19.4172", {"frame": "galactic"}),
        ("RA1950,DE1950\n13 22 31.6,-42 45 33.2", {}),
        ("# Equinox: 1950.0\nra,dec\n13 22 31.6,-42 45 33.2", {}),
        ("# converted from B1950\nra,dec\n201.365,-43.01917", {}),
        ("RA (B1950),Dec (B1950),RA,Dec\n1,2,201.365,-43.01917", {}),
    ],
)
def test_cen_a_however_it_is_written(load, text, hints):
    (event,) = load(text, **hints)
    assert (event.ra_deg, event.dec_deg) == pytest.approx(CEN_A, abs=3e-4)


@pytest.mark.parametrize(
    "text", ["ra,dec\n12 00 00,-00 30 00", "RAh RAm RAs DEd DEm DEs\n12 00 00 −00 30 00"]
)
def test_minus_zero_degrees_is_south(load, directions, text):
    assert directions(load(text)) == [(180, -0.5)]


@given(st.floats(0, 359.99), st.floats(-90, 90), st.sampled_from([":", " ", "fromunit"]))
def test_sexagesimal_text_from_astropy(ra_deg, dec_deg, sep):
    ra = Angle(ra_deg, "deg").to_string("hourangle", sep=sep, precision=6)
    dec = Angle(dec_deg, "deg").to_string(sep=sep, precision=6)
    assert parse_direction(ra, dec) == pytest.approx((ra_deg, dec_deg), abs=1e-8)


def test_inline_directions():
    assert parse_direction("201.4 deg", -43 * u.deg) == parse_direction(-158.6, "-43") == (201.4, -43)
    for ra, dec in [("25 00 00", 0), ("12 60 00", 0), (0, 91), (0, "2h"), ("", 0), (True, 0), (1 * u.m, 0)]:
        with pytest.raises(ValueError, match="Write it like"):
            parse_direction(ra, dec)


@pytest.mark.parametrize("frame", ["galactic", "supergalactic", "fk4"])
def test_frames_go_there_and_back(frame):
    truth = SkyCoord([0.001, 120, 300], [-89, 0, 45], unit="deg")
    there = truth.transform_to(frame).spherical
    ra_deg, dec_deg = to_icrs(there.lon.deg, there.lat.deg, frame)
    assert truth.separation(SkyCoord(ra_deg, dec_deg, unit="deg")).arcsec.max() < 1e-3


@pytest.mark.parametrize(("scale", "guess"), [((24, 80), "hours"), ((6.28, 1.5), "radians")])
def test_bare_numbers_that_look_like_another_unit_are_asked_about(load, scale, guess):
    rows = np.random.default_rng(0).uniform((0, -1), 1, (30, 2)) * scale
    text = "ra,dec\n" + "".join(f"{ra},{dec}\n" for ra, dec in rows)
    with pytest.raises(InputError, match=f"look like {guess}. Set units"):
        load(text)
    assert load(text, units={"ra": "deg"}).ra_deg.tolist() == rows[:, 0].tolist()


@pytest.mark.parametrize("name", ["Equinox", "Epoch"])
def test_each_row_may_have_its_own_equinox(catalog, name):
    table = catalog(f"RA Dec {name}\n13:22:31.6 -42:45:33.2 1950.0\n13:25:27.6 -43:01:09 J2000\n")
    np.testing.assert_allclose(np.transpose([table.ra_deg, table.dec_deg]), [CEN_A] * 2, atol=3e-4)


def test_an_unknown_equinox_is_a_bad_row(load):
    assert [bad.line for bad in load("ra,dec,equinox\n1,2,2000\n3,4,date\n").bad_rows] == [3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("RA,,,Dec,,\n13,25,27.6,-43,01,09", "look like their minutes"),
        ("ra,dec\n11:53:17,1\n" + "201:21:54,2\n" * 3, "past 24 hours"),
        ("ra [rad],dec\n3.5,-0.75", "dec has no unit"),
    ],
)
def test_half_understood_directions_are_asked_about(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("l,b,alpha,delta\n309.5,19.4,2.1,10", "not from l and b"),
        ("# angles in radians\nra,dec\n3.5,-0.75", "says 'radians'"),
        ("ra,dec\n1,2\n#INFO\tWarning=truncated result (maxtup=1)", "rows are missing"),
    ],
)
def test_doubts_are_mentioned(load, text, note):
    assert note in load(text)._reading.notes[0]


def test_of_two_positions_the_one_taken_is_named(catalog):
    text = "NAME,RA,DEC,CTPT_RA,CTPT_DEC\nA,1,2,3,4\n,,,5,6\n"
    table = catalog(text)
    assert "from RA and DEC, not from CTPT_RA and CTPT_DEC" in table.notes[0]
    assert (table.name.tolist(), [bad.line for bad in table.bad_rows]) == (["A", "row 2"], [3])
    np.testing.assert_equal([table.ra_deg, table.fields["CTPT_RA"]], [[1, np.nan], [3, 5]])
    assert catalog(text, columns={"ra": "CTPT_RA"}).dec_deg.tolist() == [4, 6]


MOMENT = "2008-06-10T17:05:37.5"
with offline():
    AT = Time(MOMENT)
    GPS, TT_MJD = AT.gps, AT.tt.mjd


@pytest.mark.parametrize(
    ("names", "cells", "hints"),
    [
        ("time", "2008-06-10 19:05:37.5+02:00", {}),
        ("when", "2008-06-10T17:05:37.5Z", {}),
        ("Date", "10 June 2008 5:05:37.5 PM", {}),
        ("time", "20080610T170537.5Z", {}),
        ("time", "10/06/2008 17:05:37.5", {"units": {"time": "dmy"}}),
        ("time", "6/10/2008 17:05:37.5", {"units": {"time": "mdy"}}),
        ("date,UT", "08/06/10,17:05:37.5", {"units": {"time": "ymd"}}),
        ("MJD", AT.mjd, {}),
        ("time", AT.mjd, {}),
        ("MJD (TT)", TT_MJD, {}),
        ("JD", AT.jd, {}),
        ("unix_time", AT.unix, {}),
        ("timestamp", int(AT.unix * 1000), {}),
        ("gpstime", GPS, {}),
        ("t", GPS, {"units": {"time": "gps"}}),
        ("t", AT.mjd - 15_018, {"units": {"time": "excel"}}),
        ("t", 61_537.5, {"units": {"time": "s since 2008-06-10"}}),
        ("date,time", f"2008-06-10,{GPS}", {}),
        ("date,time", "20080610,17:05:37.5", {}),
        ("MJD,UT", "54627,17:05:37.5", {}),
        ("MJD,sod", "54627,61537.5", {}),
        ("Y,M,D,h,m,s", "2008,Jun,10,17,05,37.5", {}),
        ("year,doy,hour,min,sec", "2008,162,17,5,37.5", {}),
        ("Yr,JD,UTC", f"2008,162,{AT.unix}", {}),
        ("year,day", f"2008,{162 + 61_537.5 / 86_400}", {}),
        ("DD,MM,YYYY,hh,mm,ss", "10,06,2008,17,05,37.5", {}),
        ("date,hh,mm", "2008-06-10,17,5.625", {}),
        ("date,time", "2008-06-10 00:00:00,17:05:37.5", {}),
        ("MJD,UT", "54627.0,17:05:37.5", {}),
        ("MJD,sec", "54627,61537.5", {"columns": {"second": "sec"}}),
        ("time", "Tue Jun 10 17:05:37.5 2008", {}),
        ("time", "2008:162:17:05:37.5", {}),
        ("date,time", "2008-06-10,17:06:42.684", {"units": {"time": "iso tt"}}),
        ("MJD (TT),time", "54627,17:06:42.684", {}),
        ("Time (UTC-3)", "2008-06-10 14:05:37.5", {}),
        ("time_UTC+9", "2008-06-11 02:05:37.5", {}),
        ("date,time (UTC+5:30)", "10/06/2008,22:35:37.5", {"units": {"time": "dmy"}}),
        ("Y,M,D,h,m,s", "2008,Jun,11,2,05,37.5", {"units": {"time": "UTC+9"}}),
        ("time (local)", "2008-06-10T17:05:37.5Z", {"units": {"time": "iso UTC-3"}}),
    ],
)
def test_one_moment_however_it_is_written(load, names, cells, hints):
    for rows in (1, 30):
        events = load(f"{names},ra,dec\n" + f"{cells},1,2\n" * rows, **hints)
        assert events.mjd[0] == pytest.approx(AT.mjd, abs=1e-4 / 86_400, rel=0)
        assert not events.date_only[0]


def test_a_time_of_day_that_was_not_read_is_mentioned(load):
    assert "If sec gives the time of day" in load("mjd,sec,ra,dec\n54627,61537,1,2\n")._reading.notes[0]


def test_days_of_a_month_are_not_taken_for_days_of_the_year(load):
    text = "year,mes,day,ra,dec\n" + "".join(f"2008,6,{day},1,2\n" for day in (3, 10, 31))
    with pytest.raises(InputError, match="no column names the month"):
        load(text)
    assert load(text, columns={"day_of_year": "day"})[0].time == "2008-01-03"


@pytest.mark.parametrize("name", ["unix_time", "gpstime"])
def test_zero_seconds_is_no_time(load, name):
    assert [bad.line for bad in load(f"{name},ra,dec\n0,1,2\n1200000000,1,2\n").bad_rows] == [2]


@pytest.mark.parametrize(
    ("names", "cells"), [("date", "2008-06-10"), ("Year,Julian day", "2008,162"), ("mjd", "54627")]
)
def test_a_date_stays_a_date(load, names, cells):
    assert load(f"{names},ra,dec\n{cells},1,2\n")[0].time == "2008-06-10"


@given(
    st.lists(st.datetimes(datetime(1972, 1, 1), datetime(2100, 1, 1)), min_size=1, max_size=3), st.booleans()
)
def test_iso_and_unix_times_agree_with_datetime(load, moments, is_long):
    moments = moments * (25 if is_long else 1)
    iso = load("time,ra,dec\n" + "".join(f"{each.isoformat()}Z,1,2\n" for each in moments))
    assert [datetime.fromisoformat(each.time) for each in iso] == moments
    unix = load(
        "unix,ra,dec\n" + "".join(f"{each.replace(tzinfo=UTC).timestamp()},1,2\n" for each in moments)
    )
    assert abs(unix.tai_us - iso.tai_us).max() <= 1


@pytest.mark.parametrize("padding", [0, 30])
def test_a_leap_second_stands_between_its_neighbours(load, padding):
    times = [
        "2016-12-31T23:59:59",
        "2016-12-31T23:59:60",
        "2017-01-01T00:00:00",
        *["2018-01-01T00:00:00"] * padding,
    ]
    events = load("time,ra,dec\n" + "".join(f"{time},1,2\n" for time in times))
    assert [each.time for each in events] == times
    assert np.diff(events.tai_us[:3]).tolist() == [1e6, 1e6]


@pytest.mark.parametrize(
    "cell", ["", "now", "2010", "2010-02-30T00:00:00", "2015-12-31T23:59:60", "0001-01-01"]
)
def test_an_unreadable_time_is_a_bad_row(load, cell):
    events = load("time,ra,dec\n" + "2010-01-01T00:00:00,1,2\n" * 30 + f"{cell},1,2\n")
    assert [(bad.line, bad.role) for bad in events.bad_rows] == [(32, "time")]


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("time", "1074514681"),
        ("time [s]", "55000.5"),
        ("time", "40241.2"),
        ("date", "01/02/2010"),
        ("time", "03:04:05"),
        ("time (CET)", "2010-01-01T00:00:00"),
        ("time [Europe/Berlin]", "2010-01-01T00:00:00"),
        ("time,timezone", "2010-01-01T00:00:00,-03:00"),
        ("Datum", "01.02.2010"),
        ("time_JST", "2010-01-01T00:00:00"),
        ("MJD-40000", "15500.5"),
        ("month,day", "3,4"),
        ("start_time,stop_time", "55000.1,55000.2"),
        ("det_time", "17"),
    ],
)
def test_times_that_are_not_certain_are_asked_about(load, names, cells):
    text = f"{names},ra,dec\n" + f"{cells},1,2\n" * 2
    with pytest.raises(InputError, match=r"Set (units|columns|year)"):
        load(text)
    assert [each.time for each in load(text, columns={"time": ""})] == [None, None]


@pytest.mark.parametrize(
    ("name", "cell", "hints"),
    [
        ("E (PeV)", "38100", {}),
        ("energy_eV", "3.81e19", {}),
        ("E/GeV", "3.81D+10", {}),
        ("Energy [10^17 eV]", "381", {}),
        ("energy", "38100 PeV", {}),
        ("E [EeV]", "38.1 ± 4", {}),
        ("energy", "38100000", {"units": {"energy": u.TeV}}),
        ("best_guess_TeV", "38100000", {"columns": {"energy": "best_guess_TeV"}}),
    ],
)
def test_an_energy_on_a_cut_stays_on_it(load, name, cell, hints):
    assert load(f"ra,dec,{name}\n1,2,{cell}\n", **hints).energy_eev[0] == 38.1


@given(st.integers(1, 10**9), st.sampled_from([("GeV", 9), ("TeV", 6), ("PeV", 3), ("eV", 18), ("ZeV", -3)]))
def test_energies_equal_their_decimal_value_in_eev(load, digits, unit):
    eev = Decimal(digits).scaleb(-7)
    assert load(f"ra,dec,E [{unit[0]}]\n1,2,{eev.scaleb(unit[1])}\n").energy_eev[0] == float(eev)


@pytest.mark.parametrize(
    ("name", "hints"),
    [
        ("log10(E/GeV)", {}),
        ("logE [GeV]", {}),
        ("lgE", {"units": {"energy": "GeV"}}),
        ("E", {"units": {"energy": "log10(GeV)"}}),
    ],
)
def test_logarithms_of_energy(load, name, hints):
    assert load(f"ra,dec,{name}\n1,2,5.5\n", **hints).energy_eev[0] == pytest.approx(10**-3.5, rel=1e-14)


@pytest.mark.parametrize(
    ("names", "key"),
    [
        ("energy,x", "units"),
        ("logE,x", "units"),
        ("E [TeV],E [PeV]", "columns"),
        ("muon_energy,x", "columns"),
    ],
)
def test_a_doubtful_energy_names_the_key_to_set(load, names, key):
    events = load(f"ra,dec,{names}\n1,2,55,66\n")
    assert np.isnan(events.energy_eev[0])
    assert f"Set {key} = {{ energy" in events._reading.unusable["energy"]


def test_a_logarithm_is_not_taken_for_an_energy(load):
    assert "not an energy in eV" in load("ra,dec,E [eV]\n1,2,19.7\n")._reading.flaws[0].reason


@given(
    st.lists(
        NUMBERS,
        min_size=1,
        max_size=5,
    )
)
def test_numbers_are_those_of_float(texts):
    values, _ = parse_block(np.array(texts * 500, dtype="S"), ".")
    assert list(map(repr, values[: len(texts)].tolist())) == [repr(float(text)) for text in texts]


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"columns": {"enrgy": "E"}}, "Did you mean 'energy'"),
        ({"units": {"energy": "kg"}}, "not a unit of energy"),
        ({"units": {"time": "mjdd"}}, "not a time format"),
        ({"frame": "galatic"}, "Did you mean 'galactic'"),
        ({"format": "fitz"}, "Did you mean 'fits'"),
    ],
)
def test_mistaken_hints(load, hints, message):
    with pytest.raises(PrescriptionError, match=message):
        load("ra,dec\n1,2\n", **hints)


@pytest.mark.parametrize(
    ("text", "key", "energy_eev"),
    [
        (f"id,gpstime,sd_theta,sd_energy,sd_ra,sd_dec,fd_ra,fd_dec\n7,{GPS},30,41.5,1.5,2.5,3,4", "7", 41.5),
        (
            "RunNum_EventNum,Rev,Date,Time UT,NoticeType,RA,Dec,Energy\n"
            "9_8,0,08/06/10,17:05:37.50,GOLD,1.5,2.5,99",
            "9_8",
            None,
        ),
    ],
    ids=["Auger Open Data", "GCN's table"],
)
def test_simulated_rows_under_the_header_of_a_release(load, text, key, energy_eev):
    (event,) = load(text)
    assert (event.id, event.time, event.ra_deg, event.energy_eev) == (key, MOMENT, 1.5, energy_eev)
