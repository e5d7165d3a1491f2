"""A catalog, reduced to what the geometry needs."""

from dataclasses import dataclass

import numpy as np

from skyseq._arrays import Floats, Objects
from skyseq._errors import InputError


@dataclass(frozen=True, eq=False)
class Sources:
    """Named directions in ICRS. `weight` is for the unbinned test; None means equal weights."""

    name: Objects
    ra_deg: Floats
    dec_deg: Floats
    weight: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", np.atleast_1d(np.asarray(self.name, dtype=object)))
        for column in ("ra_deg", "dec_deg", "weight"):
            if (given := getattr(self, column)) is not None:
                values = np.atleast_1d(np.asarray(given, dtype=float))
                if values.shape != (len(self.name),):
                    raise InputError(f"The sources have {len(self.name)} names but {values.size} {column}.")
                object.__setattr__(self, column, values)
        check_directions(self.ra_deg, self.dec_deg, "source")

    def __len__(self) -> int:
        return len(self.ra_deg)


def check_directions(ra_deg: Floats, dec_deg: Floats, what: str) -> None:
    good = np.isfinite(ra_deg) & (abs(dec_deg) <= 90)
    if not good.all():
        row = int(np.argmin(good))
        raise InputError(
            f"The {what} at index {row} (RA {ra_deg[row]}°, Dec {dec_deg[row]}°) is not a direction on the "
            "sky. Mend it or leave it out."
        )
