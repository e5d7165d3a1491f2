"""Before the data: what a test will do, from exact sums or from simulated skies."""

from skyseq.design._exact import Design, Outcome
from skyseq.design._simulate import simulate
from skyseq.design._simulation import Simulation
from skyseq.design._sky import simulate_events

__all__ = ["Design", "Outcome", "Simulation", "simulate", "simulate_events"]
