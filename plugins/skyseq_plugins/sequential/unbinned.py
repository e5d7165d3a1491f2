"""The unbinned test: sources spread by Fisher kernels, and the share of events that come from them."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from skyseq.stats import Prior, Ratio, SequentialTest, Setting
from skyseq_plugins.priors import Uniform
from skyseq_plugins.sequential.mixture import Floats, MixtureRatio


class Unbinned(SequentialTest):
    """Weighted Fisher kernels of the prescription's radius, with the signal fraction marginalized."""

    kind = "unbinned"
    uses_kernel: ClassVar[bool] = True

    prior: Prior = Uniform()
    min_fraction: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def start(self, setting: Setting) -> Ratio:
        return FractionRatio(*self.prior.grid(self.min_fraction, 0.0))


class FractionRatio(MixtureRatio):
    """Each event multiplies by (1 − f + f s) / (1 − f + f s̄ᵢ)."""

    def __init__(self, fraction: Floats, ln_weight: Floats) -> None:
        super().__init__(ln_weight)
        self._odds = fraction / (1 - fraction)

    def _ln_factors(self, hit: Any, p0: Any, score: Any, null_score: Any) -> Floats:
        return np.log((1 + score * self._odds) / (1 + null_score * self._odds))
