"""Recipes that take a catalog from VizieR, and the one that takes any table by its id."""

from __future__ import annotations

import logging
import re
from typing import TYPE_CHECKING, ClassVar, Self

from skyseq import InputError
from skyseq.reading import KnownCatalog
from skyseq_catalogs._vizier import J2000_COLUMNS, request

if TYPE_CHECKING:
    from astropy.table import Table

    from skyseq_catalogs._answer import Served

log = logging.getLogger("skyseq.catalogs")


class VizierRecipe(KnownCatalog):
    """A published catalog on VizieR. An answer with fewer rows than `published_rows` is refused."""

    vizier_id: ClassVar[str]
    published_rows: ClassVar[int] = 0

    @property
    def remote(self) -> str:
        return f"VizieR {self.vizier_id}"

    def download(self, server: str | None, timeout_s: float) -> Table:
        return self._download(self.vizier_id, server, timeout_s)

    def choose(self, served: list[Served], identifier: str) -> Served:
        """The source list, from the tables that the id covers."""
        if len(served) > 1:
            raise InputError(f"{identifier} has several tables. Fetch one by its id:{listing(served)}")
        return served[0]

    def _download(self, identifier: str, server: str | None, timeout_s: float) -> Table:
        from skyseq_catalogs._answer import read_answer

        address, answer = request(identifier, server, timeout_s)
        chosen = self.choose(read_answer(answer, identifier), identifier)
        table = chosen.table
        if len(table) < self.published_rows:
            raise InputError(
                f"VizieR sent {len(table)} rows of {chosen.id}, but the publication lists "
                f"{self.published_rows} sources. To take the table as it is, fetch it by that id."
            )
        columns = _name_column(table) | _position_columns(table, chosen.id)
        # Positions go first, so that no row starts with text that a reader could take for a comment.
        first = [columns[role] for role in J2000_COLUMNS if role in columns]
        table = table[[*first, *(name for name in table.colnames if name not in first)]]
        table.meta = {
            "columns": columns,
            "origin": {"title": chosen.title or self.title, "server": address, "vizier_id": chosen.id},
        }
        return table


class AnyVizierTable(VizierRecipe):
    kind: ClassVar[str] = "vizier"
    title: ClassVar[str] = "Any VizieR table, given by its id, such as VII/258/vv10"
    credit: ClassVar[str] = "Cite the table's authors, and VizieR (CDS, Strasbourg; A&AS 143, 23)."

    id: str = ""

    @classmethod
    def from_id(cls, identifier: str) -> Self | None:
        return cls(id=identifier.strip().rstrip("/")) if "/" in identifier else None

    @property
    def label(self) -> str:
        return self.id or self.kind

    @property
    def remote(self) -> str:
        return f"VizieR {self.id}".strip()

    def download(self, server: str | None, timeout_s: float) -> Table:
        # Commas, wildcards and line ends have meanings of their own in a query.
        if not re.fullmatch(r"[A-Za-z]+(/[\w.+-]+)+", self.id, re.ASCII):
            raise InputError(
                f"{self.label!r} is not a VizieR id. Give one such as VII/258/vv10 or J/A+A/534/A109/mcxc."
            )
        return self._download(self.id, server, timeout_s)


def listing(served: list[Served]) -> str:
    return "".join(f"\n  {each.id}  {len(each.table)} rows  {each.title}".rstrip() for each in served)


def _name_column(table: Table) -> dict[str, str]:
    names = [column.name for column in table.itercols() if column.meta.get("ucd") == "meta.id;meta.main"]
    return {"name": names[0]} if names else {}


def _position_columns(table: Table, identifier: str) -> dict[str, str]:
    import numpy as np

    if not all(name in table.colnames and table[name].unit == "deg" for name in J2000_COLUMNS.values()):
        log.warning("VizieR gave no J2000 degrees for %s. Name its positions in `columns`.", identifier)
        return {}
    ra, dec = (np.ma.getmaskarray(table[name]) for name in J2000_COLUMNS.values())
    if blank := int((ra | dec).sum()):
        log.warning("%s lacks a position in %d of its %d rows.", identifier, blank, len(table))
    return dict(J2000_COLUMNS)
