"""The family of nulls, which give each event its own chance of being a hit."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from skyseq._arrays import Flags, Floats
from skyseq._component import Component
from skyseq._errors import PrescriptionError
from skyseq.sky._exposure import name_of

if TYPE_CHECKING:
    from skyseq._events import EventList
    from skyseq.sky._kernel import Kernel
    from skyseq.sky._region import Chance, Region


class Null(Component):
    """What H0 says of each event. Define `kind` and `p0`; the rest have defaults.

    What a method says of one event must not depend on the others in the list, since a live monitor
    passes them one at a time.
    """

    hook: ClassVar[str] = "skyseq_nulls"

    constant: ClassVar[bool] = False
    """Every event has the p0 of `reference`, so `p0` need not be called."""
    needs_time: ClassVar[bool] = True
    """Events without a time are refused."""
    needs_time_of_day: ClassVar[bool] = False
    """Events with a date alone are refused."""
    one_region: ClassVar[bool] = False
    """The null holds for one radius and one catalog, so a scan of either is refused."""
    scrambles_ra: ClassVar[bool] = False
    """Each event's declination is taken as given, so a cut on it or on zenith needs no warning."""

    @abstractmethod
    def p0(self, events: EventList, region: Region) -> Floats:
        """Each event's chance of a hit under H0. It must not depend on whether the event is one."""

    def check(self, region: Region) -> None:
        """Raise `PrescriptionError` if the null cannot work with this region."""

    def reference(self, region: Region) -> Chance:
        """The fixed p0 against which a signal's strength is stated."""
        return region.chance

    def impossible(self, events: EventList, region: Region) -> Flags:
        """The events to which the null gives no probability. They are set aside, and never reach `p0`."""
        return ~region.exposure.sees(events.ra_deg, events.dec_deg)

    def draw(self, events: EventList, region: Region, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A new RA and Dec for each event under H0, keeping whatever the null conditions on."""
        return region.draw(len(events), rng)

    def acceptance(self, events: EventList, region: Region) -> Floats:
        """The relative chance, 0 to 1, that an event from that direction at that time is recorded."""
        return region.acceptance(events.ra_deg, events.dec_deg)

    def mean_score(self, events: EventList, kernel: Kernel) -> Floats:
        """The mean of the kernel's score under each event's null, which the unbinned test needs."""
        raise PrescriptionError(
            f"The unbinned test is not valid under the null {name_of(self)}. "
            'Use null = "constant", "declination" or "epochs", or a test that counts hits.'
        )
