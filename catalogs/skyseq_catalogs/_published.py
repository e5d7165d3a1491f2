"""The published catalogs that correlation studies use."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from skyseq import InputError
from skyseq_catalogs._recipe import VizierRecipe, listing

if TYPE_CHECKING:
    from skyseq_catalogs._answer import Served

# Quasars, BL Lac objects and active galaxies, as the paper's abstract counts them.
_VCV12_CLASSES = (85_221, 1_122, 21_737)


class VeronCetty12(VizierRecipe):
    kind: ClassVar[str] = "vcv12"
    title: ClassVar[str] = "Quasars and active nuclei, Véron-Cetty & Véron, 12th edition"
    credit: ClassVar[str] = "Véron-Cetty & Véron, A&A 455, 773 (2006), doi:10.1051/0004-6361:20065177."
    notes: ClassVar[tuple[str, ...]] = (
        "The catalog of Auger's 2007 test. It is a compilation, neither complete nor uniform over the sky.",
        "This VizieR id is unconfirmed, so an answer is taken only if it has exactly the paper's counts.",
        "In the 11th edition an unknown redshift is blank or 0. Expect the same here, and cut with "
        "where = { z = { above = 0, max = 0.018 } }.",
    )
    vizier_id: ClassVar[str] = "VII/248"
    published_rows: ClassVar[int] = sum(_VCV12_CLASSES)

    def choose(self, served: list[Served], identifier: str) -> Served:
        """VizieR keeps some editions as one table and others as three. Either is known by its counts."""
        from astropy.table import TableMergeError, vstack

        from skyseq_catalogs._answer import Served

        for counts in ((self.published_rows,), _VCV12_CLASSES):
            parts = [each for each in served if len(each.table) in counts]
            if sorted(len(each.table) for each in parts) == sorted(counts):
                try:
                    table = vstack([each.table for each in parts], metadata_conflicts="silent")
                except TableMergeError as error:
                    raise InputError(f"These tables do not join ({error}):{listing(parts)}") from None
                return Served(", ".join(each.id for each in parts), self.title, table)
        raise InputError(
            f"The 12th edition has {self.published_rows} objects, and {identifier} does not match. "
            f"To take one of its tables as it is, fetch it by its id:{listing(served)}"
        )


class SwiftBat105(VizierRecipe):
    kind: ClassVar[str] = "swift-bat-105"
    title: ClassVar[str] = "Swift-BAT 105-month hard X-ray survey"
    credit: ClassVar[str] = "Oh et al., ApJS 235, 4 (2018)."
    notes: ClassVar[tuple[str, ...]] = (
        "Galactic sources are included. For nearby Seyferts, cut with "
        'where = { Type = { matches = "Sy*" }, z = { above = 0, max = 0.018 } }.',
        "There are two positions: BAT's own (RAJ2000, DEJ2000) and the counterpart's (RACdeg, DECdeg). "
        "Choose with `columns`.",
    )
    vizier_id: ClassVar[str] = "J/ApJS/235/4/table3"
    published_rows: ClassVar[int] = 1_632


class Fermi4FglDr3(VizierRecipe):
    kind: ClassVar[str] = "fermi-4fgl-dr3"
    title: ClassVar[str] = "Fermi-LAT gamma-ray sources, 4FGL Data Release 3"
    credit: ClassVar[str] = "Abdollahi et al., ApJS 260, 53 (2022), doi:10.3847/1538-4365/ac6751."
    notes: ClassVar[tuple[str, ...]] = (
        "Galactic and unassociated sources are included. The class is in Cl1, the counterpart in Assoc1.",
    )
    vizier_id: ClassVar[str] = "IX/67/4fgldr3"
    published_rows: ClassVar[int] = 6_658


class TwoMassRedshiftSurvey(VizierRecipe):
    kind: ClassVar[str] = "2mrs"
    title: ClassVar[str] = "2MASS Redshift Survey"
    credit: ClassVar[str] = "Huchra et al., ApJS 199, 26 (2012)."
    notes: ClassVar[tuple[str, ...]] = (
        "Galaxies with Ks ≤ 11.75, outside |b| < 5° (8° toward the bulge).",
        "The column cz is a velocity in km/s, and is blank for a few percent. For z ≤ 0.018, cut with "
        "where = { cz = { max = 5396 } }.",
    )
    vizier_id: ClassVar[str] = "J/ApJS/199/26/table3"
    published_rows: ClassVar[int] = 44_599
