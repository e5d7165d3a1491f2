"""The exposure of an observatory that sees the whole sky alike."""

import numpy as np
from numpy.typing import NDArray

from skyseq.sky import Exposure


class Uniform(Exposure):
    """The same exposure in every direction."""

    kind = "uniform"
    declination_only = True

    def relative(self, ra_deg: NDArray[np.float64], dec_deg: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.ones(np.shape(dec_deg))

    def sees(self, ra_deg: NDArray[np.float64], dec_deg: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.ones(np.shape(dec_deg), dtype=bool)
