"""Speed and memory of reading, on simulated event lists. Run it to print the figures."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy.table import Table

import skyseq
from skyseq._registry import Registry
from skyseq.reading._events import load_events
from skyseq.reading._hints import Hints

ROWS = 1_000_000
_PEAK_MEMORY = """
import re, sys, skyseq
skyseq.read_events(sys.argv[1])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def _write(path: Path, rows: int, *, iso: bool) -> Path:
    rng = np.random.default_rng(1)
    mjd = rng.uniform(55_000, 60_000, rows)
    times = (
        np.datetime_as_string(((mjd - 40_587) * 86_400e3).astype("datetime64[ms]")) if iso else mjd.round(8)
    )
    angles = (rng.uniform(*span, rows).round(4) for span in ((0, 360), (-90, 90), (0, 60), (30, 150)))
    with path.open("w") as file:
        file.write(f"id,{'time' if iso else 'mjd'},ra,dec,zenith,energy_eev\n")
        columns = [range(rows), times.tolist(), *(each.tolist() for each in angles)]
        file.writelines(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    return path


def _seconds(work: Callable[[], object], repeats: int = 2) -> float:
    """The least processor time of some runs, which other load on the machine disturbs least."""
    spent = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def _over_astropy(path: Path) -> tuple[float, float]:
    ours = _seconds(lambda: skyseq.read_events(path))
    return ours, ours / _seconds(lambda: Table.read(path, format="ascii.fast_csv", guess=False))


def measure() -> list[tuple[str, float, str]]:
    """What was measured, the figure, and its target."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        numeric = _write(folder / "mjd.csv", ROWS, iso=False)
        textual = _write(folder / "iso.csv", ROWS, iso=True)
        tenth = _write(folder / "tenth.csv", ROWS // 10, iso=False)
        full_s, ratio = _over_astropy(numeric)
        figures = [
            ("reading 1e6 CSV rows with MJD, time over astropy's fast reader", ratio, "≤ 2"),
            ("the same with ISO times, which astropy leaves as text", _over_astropy(textual)[1], "≤ 2"),
            (
                "time for 1e6 rows over that for 1e5",
                full_s / _seconds(lambda: skyseq.read_events(tenth)),
                "≈ 10",
            ),
        ]
        if sys.platform == "linux":
            peak_kib = int(subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY, textual]))
            figures.append(("peak memory of reading 1e6 rows, MB", peak_kib * 1024 / 1e6, "< 1000"))
    hints, registry = Hints(), Registry()
    chunks = {
        "CSV row": b"id,time,ra,dec,energy_eev\n7,2020-01-02T03:04:05,201.4,-43.0,61.5\n",
        "JSON line": b'{"id": 7, "time": "2020-01-02T03:04:05", "ra": 201.4, "dec": -43.0}\n',
    }
    for what, chunk in chunks.items():
        spent_s = _seconds(lambda chunk=chunk: [load_events(chunk, hints, registry) for _ in range(200)])
        figures.append((f"reading one {what}, ms", spent_s / 200 * 1e3, "≈ 1"))
    return figures


if __name__ == "__main__":
    for what, figure, target in measure():
        print(f"{what}: {figure:.3g} (target {target})")
