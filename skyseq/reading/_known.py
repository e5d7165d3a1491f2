"""Catalogs that skyseq knows by name."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from skyseq._component import Component

if TYPE_CHECKING:
    from astropy.table import Table


class KnownCatalog(Component):
    """A source list that a plugin carries, for ``[catalog] builtin = …``."""

    hook: ClassVar[str] = "skyseq_catalogs"
    title: ClassVar[str] = ""
    credit: ClassVar[str] = ""
    notes: ClassVar[tuple[str, ...]] = ()

    def table(self) -> Table:
        """The sources: ``name``, ``ra`` and ``dec`` (degrees, ICRS), and any columns open to ``where``."""
        raise NotImplementedError
