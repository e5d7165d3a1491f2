"""Growing files, drop folders and standard input."""

import gzip
import json
import os
import subprocess
import sys

from skyseq.monitor import records

HEADER = "id,time,ra,dec\n"


def rows(*numbers):
    return "".join(f"e{number},2020-01-01T00:{number:02}:00,201.4,-43.0\n" for number in numbers)


def aged(path):
    """A file that has lain long enough to be taken as complete."""
    os.utime(path, (1e9, 1e9))
    return path


def test_a_half_written_line_waits(cli, toml, ledger, write, append, once):
    events = write("events.csv", HEADER[:7])
    assert once(toml(), append(events, HEADER[7:]))["n"] == 0
    # Cut here, the line would read as a miss at Dec −4.
    first = once(toml(), append(events, rows(0, 1)[:-4]))
    assert (first["n"], first["bad_rows"]) == (1, [])
    assert "no line end" in first["monitor"]["sources"][0]["trouble"]
    second = once(toml(), append(events, rows(1)[-4:] + "e9,2020-01-02T00:00:00,1,95\n"))
    assert (second["n"], second["k"], second["repeats"], second["bad_rows"][0]["line"]) == (2, 2, 0, 4)
    assert second["monitor"]["sources"][0]["trouble"] is None


def test_rotation_and_truncation_while_it_runs(toml, write, append, running, until):
    events = write("events.csv", HEADER + rows(0))
    with running(toml(), [events]) as look:
        until(lambda: look().result.n == 1)
        append(events.rename(events.with_name("events.csv.1")), rows(1))
        write("events.csv", HEADER + rows(2))
        until(lambda: look().result.n == 3)
        assert not look().gaps
        events.write_text(
            "time,dec,ra,id\n2020-01-01T00:03:00,-43.0,201.4,e3\n2020-01-01T00:04:00,-43.0,201.4,e4\n"
        )
        until(lambda: look().result.n == 5)
        assert (look().result.k, look().result.bad_rows) == (5, ())
        assert "truncated" in look().gaps[0].description


def test_rotation_while_it_is_down_with_no_new_header(toml, write, append, once):
    events = write("events.csv", HEADER + rows(0))
    once(toml(), events)
    append(events, rows(1)).rename(events.with_name("events.csv.1"))
    result = once(toml(), write("events.csv", rows(2, 3)))
    assert (result["n"], result["repeats"], result["bad_rows"], result["monitor"]["gaps"]) == (4, 0, [], [])


def test_a_longer_copy_put_in_its_place_is_not_read_again(toml, write, once):
    events = write("events.csv", HEADER + rows(0, 1))
    once(toml(), events)
    result = once(toml(), write("draft", HEADER + rows(0, 1, 2)).replace(events))
    assert (result["n"], result["repeats"], result["monitor"]["gaps"]) == (3, 0, [])


def test_a_file_that_is_no_list_of_lines_is_read_whole_and_once(toml, write, once):
    events = aged(write("events.csv.gz", gzip.compress((HEADER + rows(0, 1)).encode())))
    assert [(each["n"], each["repeats"]) for each in (once(toml(), events), once(toml(), events))] == [
        (2, 0)
    ] * 2


def test_a_drop_folder(toml, ledger, write, line, once, tmp_path):
    bomb = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><VOEvent role="observation">&b;</VOEvent>'
    files = {
        "a.csv": HEADER + rows(0, 1),
        "b.json": line(2),
        "c.xml": bomb,
        "d.csv.part": HEADER + rows(7),
        "e": "",
    }
    for name, content in files.items():
        aged(write(f"drop/{name}", content))
    assert once(toml(), tmp_path / "drop")["n"] == 3
    write("drop/f.csv", HEADER + rows(1, 3))
    result = once(toml(), tmp_path / "drop")
    assert (result["n"], result["repeats"]) == (4, 1)
    assert [row["file"][-1] for row in result["bad_rows"]] == ["l", "e"]
    assert len(records(ledger)) == 7


def test_standard_input_until_it_ends(toml, ledger, line):
    command = [sys.executable, "-m", "skyseq", "monitor", toml(), "--ledger", ledger, "-", "--json"]
    text = "oops\n" + "".join(line(number, True) for number in range(4)).rstrip()
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    assert (result["n"], [row["line"] for row in result["bad_rows"]]) == (4, [1])
    assert "H0 rejected at event 3" in done.stderr


def test_a_missing_source_is_a_mistake(cli, toml, ledger, tmp_path):
    for source in (tmp_path / "typo.csv", "kafak://127.0.0.1:1/topic"):
        assert cli("monitor", toml(), "--ledger", ledger, source, "--once").code == 2
