"""The built-in lists of nearby galaxies."""

from __future__ import annotations

from importlib.resources import files
from typing import TYPE_CHECKING, ClassVar

from skyseq.reading import KnownCatalog

if TYPE_CHECKING:
    from astropy.table import Table


class NearbyGalaxies(KnownCatalog):
    """A list kept in ``lists/``, under the name of its kind."""

    credit: ClassVar[str] = "Positions and redshifts from OpenNGC, by Mattia Verga (CC BY-SA 4.0)."
    notes: ClassVar[tuple[str, ...]] = (
        "An illustrative selection of well-known objects, not a complete sample: it has no limit in flux "
        "or distance. For a result to publish, use a published catalog.",
        "At these distances peculiar velocities matter, so a cut on redshift is not a cut on distance.",
    )

    def table(self) -> Table:
        from astropy.table import Table

        text = (files("skyseq_catalogs") / "lists" / f"{self.kind}.csv").read_text(encoding="utf-8")
        rows = [line for line in text.splitlines() if not line.startswith("#")]
        return Table.read(rows, format="ascii.csv", units={"ra": "deg", "dec": "deg"})


class RadioGalaxies(NearbyGalaxies):
    kind: ClassVar[str] = "radio-galaxies"
    title: ClassVar[str] = "Nearby radio galaxies, an illustrative selection"


class Starbursts(NearbyGalaxies):
    kind: ClassVar[str] = "starbursts"
    title: ClassVar[str] = "Nearby starburst galaxies, an illustrative selection"
