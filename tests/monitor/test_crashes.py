"""Kills, signals and a full disk."""

import json
import resource
import signal
import subprocess
import sys

import pytest

from skyseq.monitor import status, verify

SKYSEQ = [sys.executable, "-m", "skyseq"]


@pytest.fixture(params=["auger", "simulated"])
def case(request, toml, write, sky):
    if request.param == "auger":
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
def test_a_signal_ends_it_cleanly(toml, ledger, line, number):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [*SKYSEQ, "monitor", toml(), "--ledger", ledger, "-", "--json"], text=True, **pipes
    ) as process:
        print("".join(line(each, True) for each in range(3)), file=process.stdin, flush=True)
        assert "H0 rejected" in process.stderr.readline()
        process.send_signal(number)
        assert (process.wait(60), process.stderr.read()) == (0, "")
        assert json.load(process.stdout)["n"] == 3
    assert sorted(path.name for path in ledger.parent.glob("ledger*")) == ["ledger.db", "ledger.db.lock"]


def test_a_full_disk_stops_it_with_the_ledger_intact(toml, ledger, write, line, once):
    """A limit on the size of files fails a write just as a full disk does."""
    events = write("events.jsonl", "".join(line(number) for number in range(12_000)))
    done = subprocess.run(
        [*SKYSEQ, "monitor", toml(), "--ledger", ledger, events, "--once"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2_500_000, 2_500_000)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "disk is full" in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert 0 < status(ledger).result.n < 12_000
    assert verify(ledger) == []
    resumed = once(toml(), events)
    assert (resumed["n"], resumed["repeats"]) == (12_000, 0)
