"""What observers are told."""

from dataclasses import dataclass
from typing import Literal

from skyseq._events import Event
from skyseq.stats import Trial

Verdict = Literal["reject", "accept"]


@dataclass(frozen=True, slots=True)
class Update:
    """One test's state after the n-th event that counts.

    In a scan, `ln_ratio` is that of the cells' mean, while `k` and `trial` are those of the widest cell.
    `event` is None where bare flags are analysed.
    """

    test: str
    n: int
    k: int
    ln_ratio: float
    p_value: float
    decision: Verdict | None
    trial: Trial
    event: Event | None


@dataclass(frozen=True, slots=True)
class Decision:
    """A test's first crossing, at the n-th event. It stands, whatever R does later.

    `forced` marks a truncated test that was decided by R > 1 without reaching a threshold. `type1_bound`
    is the test's bound on the chance of a false rejection, or None where none is known.
    """

    test: str
    kind: str
    decision: Verdict
    n: int
    k: int
    ln_ratio: float
    p_value: float
    forced: bool
    type1_bound: float | None
    event: Event | None = None
    scrambled: bool = False

    def __str__(self) -> str:
        verb = "rejected" if self.decision == "reject" else "accepted"
        how = ", forced by truncation" if self.forced else ""
        return (
            f"{'SCRAMBLED: ' * self.scrambled}{self.test}: H0 {verb} at event {self.n}{how} "
            f"(ln R = {self.ln_ratio:.2f}, always-valid p = {self.p_value:.2g})"
        )
