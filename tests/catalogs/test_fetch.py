"""``skyseq catalog fetch``, against a server on loopback."""

import hashlib
import socket
import sys
import threading
import tomllib

import pytest
from astropy.table import Table

from skyseq.reading import KnownCatalog

ID = "J/A+A/1/2/agn"
POSITIONS = (
    '<FIELD name="_RAJ2000" datatype="double" unit="deg"/>'
    '<FIELD name="_DEJ2000" datatype="double" unit="deg"/>'
)


@pytest.fixture
def refused(fetch, folder):
    """The message of a fetch that must fail and leave nothing behind."""

    def run(*arguments):
        printed = fetch(*arguments)
        assert (printed.code, printed.out, list(folder.iterdir())) == (2, "", [])
        return printed.err

    return run


def test_the_query_asks_for_all_rows_all_columns_and_degrees(fetch, mirror):
    assert fetch(ID).code == 0
    [(path, query)] = mirror.queries
    assert path == "/viz-bin/votable"
    wanted = {f"-source={ID}", "-out.max=unlimited", "-out.all", "-out.add=_RAJ2000,_DEJ2000", "-oc.form=d"}
    assert wanted <= set(query)


def test_the_file_holds_the_values_that_were_served(fetch):
    table = Table.read(fetch(ID, "--json").json["path"])
    assert table.colnames == ["_RAJ2000", "_DEJ2000", "Name", "RAJ2000", "z", "B-V"]
    assert table["Name"].tolist() == ["#1, north", "Second", "Third"]
    assert table["_RAJ2000"].quantity.to_value("deg").tolist() == [10.5, 201.365, 180.0]
    assert table["_DEJ2000"].tolist() == [20.25, -43.019, -0.5]
    assert table["B-V"].tolist() == [3, None, -2]
    # Exactly: a single-precision 0.017 would fail an inclusive cut at 0.017.
    assert table["z"].tolist() == [0.017, None, 0.018]
    assert table["z"].description == "? Red shift"


def test_the_file_records_its_origin_and_checksum(fetch, mirror, folder):
    saved = fetch(ID, "--json").json
    content = (folder / "J_A+A_1_2_agn.ecsv").read_bytes()
    data = b"".join(line for line in content.splitlines(keepends=True) if not line.startswith(b"#"))
    origin = Table.read(saved["path"]).meta["origin"]
    assert origin == saved["origin"]
    assert (origin["server"], origin["vizier_id"]) == (mirror.address, ID)
    assert origin["data_sha256"] == hashlib.sha256(data).hexdigest()
    assert (saved["rows"], saved["sha256"]) == (3, hashlib.sha256(content).hexdigest())


def test_the_output_is_a_prescriptions_catalog_table(fetch):
    assert tomllib.loads(fetch(ID, "-o", 'Véron "12".ecsv').out) == {
        "catalog": {
            "path": 'Véron "12".ecsv',
            "columns": {"name": "Name", "ra": "_RAJ2000", "dec": "_DEJ2000"},
        }
    }


def test_python_can_fetch(mirror, folder):
    saved = KnownCatalog.named(ID).fetch("agn.ecsv", server=f"{mirror.address}/viz-bin/VizieR")
    assert saved.rows == len(Table.read(folder / "agn.ecsv")) == 3
    assert mirror.queries[0][0] == "/viz-bin/votable"


def test_a_file_is_replaced_only_when_asked_and_never_from_a_cache(fetch, mirror):
    assert fetch(ID, "-o", "a.ecsv").code == 0
    mirror.serve(mirror.table(ID, [(1, 2)], POSITIONS))
    again = fetch(ID, "-o", "a.ecsv")
    assert (again.code, len(mirror.queries), len(Table.read("a.ecsv"))) == (2, 1, 3)
    assert "--overwrite" in again.err
    assert fetch(ID, "-o", "a.ecsv", "--overwrite").code == 0
    assert len(Table.read("a.ecsv")) == 1


def test_a_file_that_appears_during_the_download_is_kept(fetch, mirror, folder):
    mirror.before_answer = lambda: (folder / "a.ecsv").touch()
    assert fetch(ID, "-o", "a.ecsv").code == 2
    assert [path.stat().st_size for path in folder.iterdir()] == [0]


def test_a_failed_write_keeps_the_old_file(fetch, folder, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (folder / "a.ecsv").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    assert "No space left" in fetch(ID, "-o", "a.ecsv", "--overwrite").err
    assert [path.read_text() for path in folder.iterdir()] == ["old"]


def test_a_catalog_of_one_table_needs_no_table_name(fetch):
    assert fetch("J/A+A/1/2", "--json").json["origin"]["vizier_id"] == ID


def test_several_tables_are_listed(refused, mirror):
    mirror.serve(mirror.table(ID), mirror.table("J/A+A/1/2/refs"))
    message = refused("J/A+A/1/2")
    assert f"{ID}  3 rows" in message
    assert "J/A+A/1/2/refs  3 rows" in message


@pytest.mark.parametrize("other", ["VII/258/vv10", "J/A+A/1/23/agn"])
def test_another_catalog_is_not_taken_for_the_one_asked(refused, mirror, other):
    mirror.serve(mirror.table(other))
    assert f"sent {other} in place of J/A+A/1/2." in refused("J/A+A/1/2")


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ('name="QUERY_STATUS" value="OVERFLOW"', "truncated"),
        ('name="Warning" value="truncated result (maxtup=3)"', "truncated"),
        ('name="Error" value="Request has been interrupted"', "interrupted"),
        ('name="QUERY_STATUS" value="ERROR"', "reports an error"),
    ],
)
@pytest.mark.parametrize("before", [b"</DATA>", b"</VOTABLE>"])
def test_a_fault_reported_after_the_rows_is_heeded(refused, mirror, report, message, before):
    mirror.answer = mirror.answer.replace(before, f"<INFO {report}/>".encode() + before)
    assert message in refused(ID)


def test_an_unknown_id(refused, mirror):
    mirror.serve(f'<INFO name="Error" value="Table or Catalog not found: {ID}"/>')
    assert f"VizieR has no table {ID}" in refused(ID)
    mirror.serve()
    assert "no rows" in refused(ID)
    mirror.serve(mirror.table(ID, rows=[]))
    assert "no rows" in refused(ID)


def test_an_answer_that_stops_between_two_rows(refused, mirror):
    mirror.answer = mirror.answer[: mirror.answer.index(b"<TR><TD>Third")]
    assert "cut off" in refused(ID)
    mirror.withheld_bytes = 100
    assert "No whole answer" in refused(ID)


@pytest.mark.parametrize(("good", "bad"), [(b">0.018<", b">0.0x8<"), (b">-2<", b">99999<")])
def test_a_value_that_the_parser_would_alter(refused, mirror, good, bad):
    mirror.answer = mirror.answer.replace(good, bad)
    assert "cannot be read exactly" in refused(ID)


def test_a_server_that_is_not_vizier(refused, mirror):
    mirror.answer = b"<html><body>Please sign in</body></html>"
    assert "not a VOTable" in refused(ID)
    mirror.status = 503
    assert "HTTP status 503" in refused(ID)


def test_a_dead_server(refused):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        host = f"127.0.0.1:{deaf.getsockname()[1]}"
        assert f"No whole answer came from https://{host}" in refused(ID, "--server", host)


def test_a_silent_server(refused, mirror):
    over = threading.Event()
    mirror.before_answer = lambda: over.wait(5)
    message = refused(ID, "--timeout", "0.05")
    over.set()
    assert "timed out" in message


def test_without_astroquery_the_extra_is_named(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "astroquery", None)
    assert ".[vizier]" in refused(ID)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["vizier"], "not a VizieR id"),
        (["VII/1,VII/2"], "not a VizieR id"),
        (["J/A&A/1/2"], "J/A+A/"),
        (["2mass"], "Did you mean '2mrs'?"),
        ([ID, "-o", "absent/a.ecsv"], "no folder absent"),
        ([ID, "-o", "."], "is a folder"),
        ([ID, "--timeout", "0"], "timeout"),
        ([ID, "--server", "ftp://127.0.0.1"], "not a host name"),
        ([ID, "--server", ""], "not a host name"),
        ([ID, "--server", "http://me:secret@127.0.0.1"], "password"),
    ],
)
def test_a_mistake_is_caught_before_asking(refused, mirror, arguments, message):
    assert message in refused(*arguments)
    assert mirror.queries == []


def test_missing_positions_give_a_notice(fetch, mirror):
    mirror.serve(mirror.table(ID, [(1, 2), (3, "")], POSITIONS))
    assert "lacks a position in 1 of its 2 rows" in fetch(ID).err
    mirror.serve(mirror.table(ID, [(1,)], '<FIELD name="GLON" datatype="double"/>'))
    printed = fetch(ID, "--overwrite", "--json")
    assert printed.json["columns"] == {}
    assert "no J2000 degrees" in printed.err


def test_a_row_that_would_read_back_as_a_comment(refused, mirror):
    mirror.serve(mirror.table(ID, [("a",), ("#2",)], '<FIELD name="Name" datatype="char" arraysize="*"/>'))
    assert "comment" in refused(ID)


def test_a_recipe_holds_the_answer_to_the_published_count(refused, fetch, mirror):
    mirror.serve(mirror.table("J/ApJS/235/4/table3", [(1, 2)] * 1631, POSITIONS))
    assert "1631 rows of J/ApJS/235/4/table3, but the publication lists 1632" in refused("swift-bat-105")
    mirror.serve(mirror.table("J/ApJS/235/4/table3", [(1, 2)] * 1632, POSITIONS))
    assert tomllib.loads(fetch("swift-bat-105").out)["catalog"]["path"] == "swift-bat-105.ecsv"
    assert len(Table.read("swift-bat-105.ecsv")) == 1632


@pytest.fixture
def edition(mirror, monkeypatch):
    """Serve tables of given lengths as the 12th edition, whose counts are scaled down to 5, 2 and 3."""
    monkeypatch.setattr("skyseq_catalogs._published._VCV12_CLASSES", (5, 2, 3))
    monkeypatch.setattr("skyseq_catalogs._published.VeronCetty12.published_rows", 10)
    return lambda *counts: mirror.serve(
        *(mirror.table(f"VII/248/t{i}", [(i, 0)] * count, POSITIONS) for i, count in enumerate(counts))
    )


@pytest.mark.parametrize(
    ("counts", "tables"), [((4, 10), [1] * 10), ((5, 2, 3, 4), [0] * 5 + [1] * 2 + [2] * 3)]
)
def test_the_12th_edition_may_be_one_table_or_three(fetch, edition, counts, tables):
    edition(*counts)
    assert Table.read(fetch("vcv12", "--json").json["path"])["_RAJ2000"].tolist() == tables


@pytest.mark.parametrize("counts", [(11,), (5, 2), (5, 2, 3, 3)])
def test_other_counts_are_not_the_12th_edition(refused, edition, counts):
    edition(*counts)
    assert "does not match" in refused("vcv12")
