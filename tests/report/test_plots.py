"""What the plots draw, read back from their axes."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from matplotlib.figure import Figure
from scipy import stats

import skyseq
from skyseq import SkyseqError, plots
from skyseq.plots._bands import null_bands
from skyseq.plots._chance import LEVELS, hit_quantiles

WALD = {"kind": "wald", "p1": 0.2, "alpha": 0.01, "beta": 0.01}


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def run(keys, sky):
    def result(n=200, signal=0.2, scramble=None, **changes):
        return skyseq.Analysis(skyseq.Prescription(**keys(**changes)), scramble=scramble).run(sky(n, signal))

    return result


def line(ax, name):
    (found,) = [each for each in ax.lines if name in (each.get_gid(), each.get_label().split(" at ")[0])]
    return found.get_xydata()


def test_ln_r_with_its_thresholds_and_decision(run, ax):
    result = run()
    assert plots.ln_ratio(result, ax) is ax
    ln_ratio, n = result.table()["ln_ratio_marginalized"], result.tests[0].decided_at
    assert line(ax, "observed")[:, 1].tolist() == [0, *ln_ratio]
    assert line(ax, "H0 rejected").tolist() == [[n, ln_ratio[n - 1]]]
    assert [each.xy[1] for each in ax.texts] == pytest.approx([np.log(999), -np.log(999)])


def test_a_long_path_keeps_its_extremes(ax):
    flags = np.random.default_rng(0).random(50_000) < 0.1
    result = skyseq.FlagAnalysis(0.1, WALD | {"p1": 0.101}).run(flags)
    drawn, ln_ratio = line(plots.ln_ratio(result, ax), "observed")[:, 1], result.table()["ln_ratio_wald"]
    assert len(drawn) < 5000
    assert (drawn.min(), drawn.max(), drawn[-1]) == (ln_ratio.min(), ln_ratio.max(), ln_ratio[-1])


def test_bands_at_one_p0_are_the_binomials():
    bands = null_bands(skyseq.FlagAnalysis(0.1, WALD).run([0] * 3000), 0)
    k = stats.binom.ppf(LEVELS[:, None], bands.at, 0.1)
    assert bands.ln_ratio == pytest.approx(k * np.log(2) + (bands.at - k) * np.log(8 / 9))


def test_quantiles_of_hits_with_a_p0_for_each_event():
    p0, at = np.random.default_rng(0).random(60) ** 3, np.array([1, 7, 32, 60])
    expected = [stats.poisson_binom(p0[:n]).ppf(LEVELS) for n in at]
    assert hit_quantiles(p0, at).T.tolist() == np.array(expected).tolist()


@pytest.mark.parametrize(
    ("changes", "exact"),
    [
        ({"observatory": {"array": {"null": "declination"}}, "radius": "40 deg", "test": WALD}, True),
        ({"radius": ["20 deg", "40 deg"], "test": WALD}, False),
    ],
    ids=["p0 for each event", "scan"],
)
def test_bands_hold_their_share_of_scrambled_runs(keys, sky, changes, exact):
    prescription, events = skyseq.Prescription(**keys(**changes)), sky(300, signal=0.1)
    bands = null_bands(skyseq.Analysis(prescription).run(events), 0)
    assert (bands.redraws is None) == exact
    runs = [skyseq.Analysis(prescription, scramble=seed).run(events).tests[0].ln_ratio for seed in range(100)]
    below, through = (
        np.mean(np.array(runs) < bands.ln_ratio[:, -1:] + edge, axis=1) for edge in (-1e-6, 1e-6)
    )
    allowed = 3 * np.sqrt(LEVELS * (1 - LEVELS) / 100)
    assert (below <= LEVELS + allowed).all()
    assert (through >= LEVELS - allowed).all()


def test_hits_against_expectation(run, ax):
    result = run()
    plots.hits(result, ax)
    assert line(ax, "observed")[-1].tolist() == [200, result.k]
    assert line(ax, "expected by chance")[-1] == pytest.approx([200, result.expected])


@pytest.mark.parametrize(("frame", "centre_deg"), [("equatorial", 180), ("galactic", 0)])
def test_the_map_is_matplotlibs_hammer_mirrored(run, ax, frame, centre_deg):
    table = (result := run()).table()
    plots.sky_map(result, ax, frame=frame)
    place = SkyCoord(table["ra_deg"], table["dec_deg"])
    place = (place.galactic if frame == "galactic" else place).spherical
    leftward = np.radians((centre_deg - place.lon.deg + 180) % 360 - 180)
    hammer = Figure().add_subplot(projection="hammer").transProjection
    expected = hammer.transform(np.transpose([leftward, place.lat.rad])) / np.sqrt(2)
    assert line(ax, "hits") == pytest.approx(expected[table["hit"]], abs=1e-7)
    assert line(ax, "misses") == pytest.approx(expected[~table["hit"]], abs=1e-7)


def test_the_exposure_is_shaded_where_the_array_looks(run, ax):
    plots.sky_map(run(radius="60 deg", observatory={"array": {"exposure": "ta"}}), ax)
    south, north = np.array_split(ax.images[0].get_array(), 4)[::3]
    assert ax.images[0].origin == "lower"
    assert (south.max(), north.max()) == (0, 1)


def test_the_posterior_peaks_at_the_best_fit(run, ax):
    result = run()
    p, density = line(plots.strength(result, ax), "posterior").T
    assert density == pytest.approx(
        stats.beta.pdf(p, result.k + 1, result.n - result.k + 1), rel=1e-3, abs=1e-6
    )


def test_the_evidence_map_puts_each_share_at_its_cell(run, ax):
    result = run(
        radius=["30 deg", "5 deg", "10 deg"], observatory={"a": {"min_energy": ["50 EeV", "30 EeV"]}}
    )
    grid = plots.evidence_map(result, ax).images[0].get_array()
    radii, energies = ([each.get_text() for each in axis.get_ticklabels()] for axis in (ax.xaxis, ax.yaxis))
    assert (radii, energies) == (["5°", "10°", "30°"], ["30", "50"])
    for cell, share in zip(result.cells, result.tests[0].shares, strict=True):
        assert (
            grid[energies.index(f"{cell.min_energy_eev['a']:g}"), radii.index(f"{cell.radius_deg:g}°")]
            == share
        )


@pytest.mark.parametrize("name", plots.__all__)
def test_every_plot_marks_a_rehearsal(run, ax, name):
    getattr(plots, name)(run(20, scramble=1, radius=["5 deg", "9 deg"]), ax)
    assert "SCRAMBLED" in [each.get_text() for each in ax.texts]


@pytest.mark.parametrize(
    ("draw", "options", "message"),
    [
        (plots.sky_map, {}, "no directions"),
        (plots.evidence_map, {}, "Only a scan"),
        (plots.hits, {"against": "date"}, "have a time"),
        (plots.ln_ratio, {"test": "walt"}, "wald"),
    ],
)
def test_what_cannot_be_drawn_is_explained(ax, draw, options, message):
    with pytest.raises(SkyseqError, match=message):
        draw(skyseq.FlagAnalysis(0.1, WALD).run([1, 0]), ax, **options)
