"""Catalogs by name: ``list``, ``show``, and a plugin's own."""

import pytest
from astropy.table import Table

from skyseq import PrescriptionError
from skyseq.reading import KnownCatalog

RECIPES = ["vcv12", "swift-bat-105", "fermi-4fgl-dr3", "2mrs", "vizier"]
PLUGIN = """
from astropy.table import QTable
import astropy.units as u
import skyseq
from skyseq.reading import KnownCatalog

class Mine(KnownCatalog):
    kind = "mine"
    title = "My sources"

    def table(self):
        return QTable({"name": [b"A"], "ra": [1.5] * u.deg, "dec": [-2.5] * u.deg, "z": [float("nan")]})

@skyseq.hookimpl
def skyseq_catalogs():
    return [Mine]
"""


def test_list_tells_lists_from_recipes(cli):
    catalogs = cli("catalog", "list", "--json").json["catalogs"]
    assert [each["name"] for each in catalogs if each["builtin"]] == ["radio-galaxies", "starbursts"]
    assert [each["name"] for each in catalogs if not each["builtin"]] == RECIPES
    assert all(each["title"] and each["credit"] for each in catalogs)
    assert "VizieR J/ApJS/199/26/table3" in cli("catalog", "list").out


def test_show_gives_a_lists_sources_credit_and_caveat(cli):
    shown = cli("catalog", "show", "radio-galaxies").out
    for words in ("201.36508", "OpenNGC", "CC BY-SA 4.0", "not a complete sample", "builtin = "):
        assert words in shown


def test_show_gives_a_recipes_command(cli):
    assert "skyseq catalog fetch 2mrs" in cli("catalog", "show", "2mrs").out
    assert cli("catalog", "show", "VII/258/vv10", "--json").json["sources"] is None


@pytest.mark.parametrize("name", [*RECIPES, "VII/258/vv10"])
def test_an_analysis_never_downloads(name):
    with pytest.raises(PrescriptionError, match=f"`skyseq catalog fetch {name}`, and set `path`"):
        KnownCatalog.named(name).table()


def test_a_built_in_list_is_saved_with_its_credit(folder):
    catalog = KnownCatalog.named("starbursts")
    saved = Table.read(catalog.fetch().path)
    assert saved.as_array().tolist() == catalog.table().as_array().tolist()
    assert "OpenNGC" in saved.meta["origin"]["credit"]


def test_a_plugin_offers_its_own_list(cli, write, folder):
    plugin = ("--plugin", write("mine.py", PLUGIN))
    assert "My sources" in cli("catalog", "list", *plugin).out
    shown = cli("catalog", "show", "mine", "--json", *plugin).json
    assert shown["sources"] == [{"name": "A", "ra": 1.5, "dec": -2.5, "z": None}]
    assert cli("catalog", "fetch", "mine", "--json", *plugin).json["rows"] == 1
