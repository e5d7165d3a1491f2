"""Small built-in source lists, and recipes for published catalogs.

Reach them by name, through `skyseq.reading.KnownCatalog.named`.
"""

import skyseq
from skyseq.reading import KnownCatalog
from skyseq_catalogs._nearby import RadioGalaxies, Starbursts
from skyseq_catalogs._published import Fermi4FglDr3, SwiftBat105, TwoMassRedshiftSurvey, VeronCetty12
from skyseq_catalogs._recipe import AnyVizierTable


@skyseq.hookimpl
def skyseq_catalogs() -> list[type[KnownCatalog]]:
    return [
        RadioGalaxies,
        Starbursts,
        VeronCetty12,
        SwiftBat105,
        Fermi4FglDr3,
        TwoMassRedshiftSurvey,
        AnyVizierTable,
    ]
