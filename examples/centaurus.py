"""Draw the README's picture: ``python centaurus.py LIST OUT.png``, with the Auger list of docs/data.md."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import skyseq
from skyseq import plots


def main(events: str, picture: str) -> None:
    prescription = skyseq.Prescription.read(Path(__file__).with_suffix(".toml"))
    result = skyseq.Analysis(prescription).run(events)
    print(result)

    figure = Figure(figsize=(11, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    plots.sky_map(result, left)
    plots.ln_ratio(result, right)
    figure.savefig(picture, dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
