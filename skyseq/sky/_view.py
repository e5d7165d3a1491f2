"""Exposure × mask: the sky as one observatory sees it, whatever the catalog and radius."""

from functools import cached_property

import numpy as np

from skyseq._arrays import Flags, Floats
from skyseq._errors import PluginError, PrescriptionError
from skyseq.sky._exposure import Exposure, Mask
from skyseq.sky._profile import Profile


class View:
    def __init__(self, exposure: Exposure, mask: Mask | None) -> None:
        self.exposure, self.mask = exposure, mask
        self.declination_only = exposure.declination_only and (mask is None or mask.declination_only)
        self.kinks_deg = [*exposure.kinks_deg, *(mask.kinks_deg if mask else ())]

    def density(self, ra_deg: Floats, dec_deg: Floats) -> Floats:
        values = checked_exposure(self.exposure, ra_deg, dec_deg)
        return values if self.mask is None else values * checked_mask(self.mask, ra_deg, dec_deg)

    def ring_density(self, dec_deg: Floats) -> Floats:
        return self.density(np.zeros_like(dec_deg), dec_deg)

    @cached_property
    def profile(self) -> Profile:
        profile = Profile(self.ring_density, self.kinks_deg)
        if not profile.mean > 0:
            raise PrescriptionError("The exposure is zero everywhere.")
        return profile

    @property
    def peak(self) -> float:
        return self.profile.peak * (1 if self.profile.flat else 1.001)


_recent: list[View] = []


def view_of(exposure: Exposure, mask: Mask | None) -> View:
    """The view for these very objects. The regions of a scan share its normalisation."""
    for view in _recent:
        if view.exposure is exposure and view.mask is mask:
            return view
    _recent[:] = [view := View(exposure, mask), *_recent[:7]]
    return view


def checked_exposure(exposure: Exposure, ra_deg: Floats, dec_deg: Floats) -> Floats:
    values = np.broadcast_to(np.asarray(exposure.relative(ra_deg, dec_deg), dtype=float), np.shape(dec_deg))
    if values.size and not (values.min() >= 0 and values.max() < np.inf):
        raise PluginError("negative")
    return values


def checked_mask(mask: Mask, ra_deg: Floats, dec_deg: Floats) -> Flags:
    return mask.keeps(ra_deg, dec_deg)
