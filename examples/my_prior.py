"""A prior in one file: weak signals are likelier than strong ones.

skyseq run examples/plugins.toml EVENTS --plugin examples/my_prior.py --plugin examples/my_null.py
"""

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

import skyseq
from skyseq.stats import Prior


class Exponential(Prior):
    """The excess of p over p0 falls off exponentially."""

    kind = "exponential"
    scale: PositiveFloat

    def density(self, p: NDArray[np.float64], p0: float) -> NDArray[np.float64]:
        return np.exp(-(p - p0) / self.scale)


@skyseq.hookimpl
def skyseq_priors() -> list[type[Prior]]:
    return [Exponential]
