"""The per-event table, and its files."""

import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skyseq import _clock
from skyseq._engine.result import Result
from skyseq._errors import SkyseqError
from skyseq._files import replace_file

if TYPE_CHECKING:
    from astropy.table import Table

_FORMATS = {".ecsv": "ascii.ecsv", ".csv": "ascii.csv", ".fits": "fits", ".fit": "fits"}
_UNITS = {"ra_deg": "deg", "dec_deg": "deg", "energy_eev": "EeV", "separation_deg": "deg"}
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


def event_table(result: Result) -> "Table":
    from astropy.table import MaskedColumn, Table

    history = result._columns()
    columns: dict[str, Any] = {"n": np.arange(1, result.n + 1)}
    if result._setup:
        columns["observatory"] = np.array([each.name for each in result.observatories])[history["site"]]
        columns["id"] = _text(history["id"])
        columns["time"] = _text(_clock.iso_from_tai(history["tai_us"], history["date_only"]))
        columns |= {name: history[name] for name in ("ra_deg", "dec_deg", "energy_eev")}
    columns |= {"hit": history["hit"], "k": np.cumsum(history["hit"]), "p0": history["p0"]}
    if result._setup:
        columns |= {"source": _text(history["source"]), "separation_deg": history["separation_deg"]}
        if result._setup.uses_kernel:
            columns |= {name: history[name] for name in ("score", "null_score")}
    for test, ln_ratio in zip(result.tests, history["ln_ratio"], strict=True):
        name = re.sub(r"\W", "_", test.name, flags=re.ASCII)
        columns[
            f"ln_ratio_{name}_{len(columns)}" if f"ln_ratio_{name}" in columns else f"ln_ratio_{name}"
        ] = ln_ratio
    table = Table(
        meta={
            "skyseq": result.version,
            "fingerprint": result.fingerprint or "",
            "scrambled": result.scrambled,
        }
    )
    for name, values in columns.items():
        blank = name in _UNITS and np.isnan(values).any()
        table[name] = MaskedColumn(values, mask=np.isnan(values)) if blank else values
        table[name].unit = _UNITS.get(name)
    if result.scrambled:
        # CSV has no header to carry the mark.
        table["scrambled"] = np.ones(result.n, dtype=bool)
    if result.is_scan:
        table.meta["comments"] = ["hit, k, p0 and source are those of the scan's widest cell."]
    return table


def table_format(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise SkyseqError(
            f"Cannot tell what format {path} should have. End its name with .ecsv, .csv or .fits."
        )
    return _FORMATS[path.suffix.lower()]


def write_table(table: "Table", path: Path) -> None:
    chosen, table = table_format(path), table.copy(copy_data=False)
    for name in [name for name in table.colnames if table[name].dtype.kind == "U"]:
        cells = table[name].tolist()
        if chosen == "fits":
            table[name] = np.array([cell.encode("ascii", "backslashreplace") for cell in cells], dtype=bytes)
        elif chosen == "ascii.csv":
            # The apostrophe keeps a spreadsheet from running a name as a formula.
            table[name] = np.array(
                [f"'{cell}" if _FORMULA.match(cell) else cell for cell in cells], dtype=str
            )
    if chosen == "fits":
        # A longer keyword would leave no room on its card for the fingerprint.
        table.meta = {key[:8]: value for key, value in table.meta.items()}
    buffer = io.BytesIO() if chosen == "fits" else io.StringIO()
    table.write(buffer, format=chosen, **({"fast_writer": False} if chosen == "ascii.csv" else {}))
    content = buffer.getvalue()
    replace_file(path, content.encode() if isinstance(content, str) else content)


def _text(values: Any) -> np.ndarray:
    return np.array(["" if value is None else str(value) for value in values], dtype=str)
