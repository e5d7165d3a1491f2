"""The ways in which the benchmarks measure time and memory."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter, process_time
from typing import TypeVar

SKYSEQ = Path(sys.executable).with_name("skyseq")

Command = list[str | Path]
Row = tuple[str, float, str]
"""What was measured, the figure, and its target."""
Value = TypeVar("Value")

# A child's peak memory starts from its parent's, so a small parent stands between.
_PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))"""


def best_of(work: Callable[[], Value], repeats: int = 3) -> tuple[float, Value]:
    """The least processor time of some runs, which other load on the machine disturbs least; the result."""
    seconds = []
    for _ in range(repeats):
        began = process_time()
        result = work()
        seconds.append(process_time() - began)
    return min(seconds), result


def whole_run(command: Command) -> tuple[float, int]:
    """A command's wall time, and its peak memory in bytes."""
    began = perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", _PEAK, *command])
    return perf_counter() - began, int(peak)


def command_ratio(own: Command, peer: Command) -> float:
    """The ratio of two commands' best wall times, taken in turns."""

    def seconds(command: Command) -> float:
        began = perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return perf_counter() - began

    own_s, peer_s = zip(*((seconds(own), seconds(peer)) for _ in range(3)), strict=True)
    return min(own_s) / min(peer_s)
