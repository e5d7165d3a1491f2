"""HEALPix maps in FITS files, as exposures and as the base of masks."""

import gzip
import io
import warnings
import zlib
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from skyseq import Component, DataFile
from skyseq.sky import Exposure, Pixels

_UNSEEN = -1.6375e30
_MOST_BYTES = 2**31
_MOST_NSIDE = 4096
_ORDERINGS = {"RING": "ring", "NESTED": "nested", "NEST": "nested"}
_FRAMES = {
    **dict.fromkeys(["C", "Q", "CEL", "CELESTIAL", "EQU", "EQUATORIAL", "ICRS"], "equatorial"),
    **dict.fromkeys(["G", "GAL", "GALACTIC"], "galactic"),
    **dict.fromkeys(["E", "ECL", "ECLIPTIC"], "ecliptic"),
}


class MapFile(Component):
    """The options that name a map. `ordering` and `frame` supply what the file's header leaves out."""

    path: DataFile
    column: str | None = None
    ordering: Literal["ring", "nested"] | None = None
    frame: Literal["equatorial", "galactic", "ecliptic"] | None = None

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        try:
            _ = self.pixels
        except ValueError as error:
            raise ValueError(f"{self.path.name}: {error}") from None
        return self

    @cached_property
    def pixels(self) -> Pixels:
        header, columns = _first_table(self.path.data)
        if str(header.get("ORDERING", "")).upper() == "NUNIQ":
            raise ValueError("is a multi-order map. Flatten it to a single nside.")
        ordering = _settle("ORDERING", header, _ORDERINGS, "ordering", self.ordering)
        frame = _settle("COORDSYS", header, _FRAMES, "frame", self.frame)
        return Pixels(self.interpret(_full_sky(header, columns, self.column)), ordering == "nested", frame)

    def interpret(self, values: NDArray[Any]) -> NDArray[Any]:
        """The pixels' values for those in the file, where unseen ones are already 0."""
        return values


class HealpixExposure(MapFile, Exposure):
    """A HEALPix map of the exposure, constant within each pixel."""

    kind = "healpix"

    def relative(self, ra_deg: NDArray[np.float64], dec_deg: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.pixels.at(ra_deg, dec_deg).astype(float)


def _first_table(data: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header and the numeric columns of a file's first table, with null integers as 0."""
    from astropy.io import fits

    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(_MOST_BYTES)
        with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(data)) as hdus:
            table = next(hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU))
            columns = {}
            for column in table.columns:
                if (values := np.asarray(table.data[column.name]).ravel()).dtype.kind in "biuf":
                    values = values.astype(values.dtype.newbyteorder("="))
                    if column.null is not None and values.dtype.kind in "iu":
                        values[values == column.null + int(column.bzero or 0)] = 0
                    columns[column.name.upper()] = values
            return {**hdus[0].header, **table.header}, columns
    except (OSError, EOFError, TypeError, ValueError, StopIteration, zlib.error, fits.VerifyError):
        raise ValueError("is not a whole FITS file with a table. Write it with healpy.write_map.") from None


def _settle(card: str, header: dict[str, Any], meanings: dict[str, str], key: str, option: str | None) -> Any:
    written = str(header.get(card) or "").strip()
    stated = meanings.get(written.upper())
    if stated and option and stated != option:
        raise ValueError(f'its header has {card} = {written}, but {key} = "{option}". Mend one of them.')
    if not (stated or option):
        choices = " or ".join(f'"{choice}"' for choice in dict.fromkeys(meanings.values()))
        found = f"the unknown {card} {written!r}" if written else f"no {card}"
        raise ValueError(f"its header has {found}. State it with {key} = {choices}.")
    return stated or option


def _full_sky(header: dict[str, Any], columns: dict[str, NDArray[Any]], name: str | None) -> NDArray[Any]:
    """One value for each pixel of the sky: 0 for those that are unseen or not listed."""
    partial = str(header.get("INDXSCHM", "")).upper() == "EXPLICIT" or "PIXEL" in columns
    listed = (
        columns.pop("PIXEL" if "PIXEL" in columns else next(iter(columns), ""), None) if partial else None
    )
    if (name is None and len(columns) != 1) or (name is not None and name.upper() not in columns):
        raise ValueError(f"has the columns {', '.join(columns) or '(none)'}. Name one with column = ….")
    values = columns[name.upper()] if name else next(iter(columns.values()))
    if values.dtype.kind == "f":
        # The sentinel differs in its eighth digit if the map was ever stored in single precision.
        values[np.isclose(values, _UNSEEN, rtol=1e-5)] = 0
    if isinstance(bad := header.get("BAD_DATA"), int | float):
        values[values == bad] = 0
    nside = header.get("NSIDE")
    if listed is None:
        if nside is not None and len(values) != 12 * int(nside) ** 2:
            raise ValueError(f"has {len(values)} values, but NSIDE = {nside} needs {12 * int(nside) ** 2}.")
        return values
    if not (isinstance(nside, int) and 0 < nside <= _MOST_NSIDE):
        raise ValueError(f"lists single pixels, so its header needs an NSIDE of at most {_MOST_NSIDE}.")
    full = np.zeros(12 * nside**2, dtype=values.dtype)
    if len(np.unique(listed)) != len(values) or not np.all((listed >= 0) & (listed < len(full))):
        raise ValueError(f"lists a pixel twice, or one that NSIDE = {nside} does not have.")
    full[listed.astype(np.int64)] = values
    return full
