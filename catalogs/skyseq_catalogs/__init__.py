"""Small built-in source lists, and recipes for published catalogs."""

import skyseq
from skyseq.reading import KnownCatalog
from skyseq_catalogs._nearby import RadioGalaxies, Starbursts

__all__: list[str] = []


@skyseq.hookimpl
def skyseq_catalogs() -> list[type[KnownCatalog]]:
    return [RadioGalaxies, Starbursts]
