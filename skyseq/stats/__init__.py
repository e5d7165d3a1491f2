"""What sequential tests and priors are made of. Nothing here knows of the sky."""

from skyseq.stats._counts import ln_ratio
from skyseq.stats._prior import Prior
from skyseq.stats._ratio import CountRatio, Ratio
from skyseq.stats._strength import Strength
from skyseq.stats._test import SequentialTest, Setting
from skyseq.stats._trials import Trial, Trials

__all__ = [
    "CountRatio",
    "Prior",
    "Ratio",
    "SequentialTest",
    "Setting",
    "Strength",
    "Trial",
    "Trials",
    "ln_ratio",
]
