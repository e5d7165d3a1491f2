"""The sky: which events are hits, and how likely a hit is by chance. Angles are in degrees, in ICRS."""

from skyseq.sky._correlate import Correlation, chance_probability, correlate
from skyseq.sky._exposure import Exposure, Mask
from skyseq.sky._frames import Pixels
from skyseq.sky._kernel import Kernel
from skyseq.sky._null import Null
from skyseq.sky._region import Chance, Region
from skyseq.sky._site import Site
from skyseq.sky._sources import Sources

__all__ = [
    "Chance",
    "Correlation",
    "Exposure",
    "Kernel",
    "Mask",
    "Null",
    "Pixels",
    "Region",
    "Site",
    "Sources",
    "chance_probability",
    "correlate",
]
