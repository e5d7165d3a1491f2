"""Kills, signals and a full disk."""

import json
import resource
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from skyseq.monitor import status, verify

SKYSEQ = [sys.executable, "-m", "skyseq"]


@pytest.fixture
def case(request, toml, write, sky):
    """The Auger list, or simulated events where the public data are not at hand."""
    with suppress(pytest.skip.Exception):
        shared = request.getfixturevalue("shared")
        return shared / "cases/centaurus.toml", next((shared / "data/auger").glob("AugerApJS2022*"))
    rows = (f"{event.time},{event.ra_deg},{event.dec_deg}\n" for event in sky(1500, 0.08))
    return toml(), write("list.csv", "time,ra,dec\n" + "".join(rows))


def test_fifty_kills_lose_nothing_and_count_nothing_twice(cli, case, root, tmp_path):
    done = subprocess.run(
        [sys.executable, root / "tests/monitor/killer.py", *case, tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    counted_between_kills, repeats = map(int, done.stdout.split())
    live, batch = cli("status", tmp_path / "ledger.db", "--json").json, cli("run", *case, "--json").json
    assert counted_between_kills > batch["n"] / 2
    for key in ("p0", "n", "k", "expected", "tests", "observatories", "bad_rows"):
        assert live[key] == batch[key], key
    assert live["repeats"] == repeats
    decisions = sorted((test["name"], test["decision"], test["decided_at"]) for test in batch["tests"])
    logged = [json.loads(line) for line in (tmp_path / "decisions.jsonl").read_text().splitlines()]
    assert logged == live["monitor"]["announcements"]
    assert sorted((each["test"], each["decision"], each["n"]) for each in logged) == decisions
    assert verify(tmp_path / "ledger.db") == []


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_it_cleanly(cli, toml, ledger, write, line, number):
    plugin = "import signal, skyseq\n@skyseq.hookimpl\n"
    plugin += f"def skyseq_decision(decision): signal.raise_signal({number:d})\n"
    events = write("events.jsonl", "".join(line(each, True) for each in range(3)))
    printed = cli(
        "monitor", toml(), "--ledger", ledger, events, "--json", "--plugin", write("stop.py", plugin)
    )
    assert (printed.json["n"], "H0 rejected" in printed.err) == (3, True)
    assert sorted(path.name for path in ledger.parent.glob("ledger*")) == ["ledger.db", "ledger.db.lock"]


def test_a_full_disk_stops_it_with_the_ledger_intact(toml, ledger, write, line, once):
    """A limit on the size of files fails a write just as a full disk does."""
    events = write("events.jsonl", "".join(line(number, note="x" * 500) for number in range(1500)))
    done = subprocess.run(
        [*SKYSEQ, "monitor", toml(), "--ledger", ledger, events, "--once"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1_500_000, 1_500_000)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "disk is full" in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert 0 < status(ledger).result.n < 1500
    assert verify(ledger) == []
    resumed = once(toml(), events)
    assert (resumed["n"], resumed["repeats"]) == (1500, 0)
