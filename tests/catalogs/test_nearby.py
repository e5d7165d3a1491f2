"""The built-in lists, against OpenNGC as the pyongc package carries it."""

import astropy.units as u
import pytest
from astropy.coordinates import SkyCoord

from skyseq.reading import KnownCatalog

LISTS = ["radio-galaxies", "starbursts"]


def sources(name):
    return KnownCatalog.named(name).table()


@pytest.mark.parametrize("name", LISTS)
def test_positions_and_redshifts_are_those_of_openngc(name):
    ongc = pytest.importorskip("pyongc.ongc")
    table = sources(name)
    galaxies = [ongc.get(str(designation)) for designation in table["designation"]]
    # OpenNGC's sexagesimal text, so that neither its radians nor our conversion is taken on trust.
    theirs = SkyCoord([each.ra for each in galaxies], [each.dec for each in galaxies], unit="hourangle,deg")
    assert SkyCoord(table["ra"], table["dec"]).separation(theirs).max() < 0.2 * u.arcsec
    assert {each.type for each in galaxies} == {"Galaxy"}
    assert list(table["redshift"]) == pytest.approx([each.redshift for each in galaxies], abs=1e-4)


@pytest.mark.parametrize("name", LISTS)
def test_each_name_belongs_to_its_designation(name):
    ongc = pytest.importorskip("pyongc.ongc")
    for row in sources(name):
        galaxy = ongc.get(str(row["designation"]))
        common = str(row["name"]).replace("Cen A", "Centaurus A")
        assert common in (galaxy.identifiers[3] or ()) or ongc.get(common).name == galaxy.name


@pytest.mark.parametrize("name", LISTS)
def test_a_list_has_distinct_sources_in_degrees(name):
    table = sources(name)
    assert table.colnames == ["name", "designation", "ra", "dec", "redshift"]
    assert table["ra"].unit == table["dec"].unit == u.deg
    assert len(set(table["name"])) == len(set(table["designation"])) == len(table) == 18
    assert not table.has_masked_values
