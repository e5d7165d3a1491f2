"""Before the data: what a test will do, from exact sums or from simulated skies."""

from skyseq.design._sky import simulate_events

__all__ = ["simulate_events"]
