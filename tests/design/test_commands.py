import pytest

NUMBERS = ("--p0", 0.1, "--alpha", 0.001, "--beta", 0.001)
WALD = '[[test]]\nkind = "wald"\ndelta = 0.1\nalpha = 0.01\nbeta = 0.01\n'


def test_design_in_words(cli):
    printed = cli(
        "design", *NUMBERS, "--p1", 0.3, "--p", 0.1, "--rate", 9, "--solve", "--step", 0.01, "--compare"
    )
    row = next(line for line in printed.out.splitlines() if line.startswith("  0.1 "))
    assert row.split()[1:5] == ["0.0005058", "0.9995", "2.645e-19", "27"]
    assert "  3  " in row
    assert "well-behaved p1 is 0.17" in printed.out
    assert "needs 143 events" in printed.out
    assert "0.01969 at p = 0.3" in printed.err


def test_each_test_of_a_prescription_is_shown(cli, toml):
    path = toml(more=WALD)
    found = cli("design", path, "--json").json
    assert [test["kind"] for test in found["tests"]] == ["marginalized", "wald"]
    assert found["outcomes"] == found["tests"][0]["outcomes"]
    assert found["outcomes"][0]["p"] == cli("p0", path, "--json").json["p0"]
    assert "wald: p0" in cli("design", path).out


def test_options_reach_the_test(cli, halfway):
    by_flag = cli("design", *NUMBERS, "--delta", 0.2, "--max-events", 50, "--json").json
    options = ("--option", "max_events=50", "--option", "delta=0.2")
    by_option = cli("design", *NUMBERS, "--kind", "truncated", *options, "--json").json
    assert (by_flag["horizon"], by_flag["truncation"]) == (50, by_option["truncation"])
    by_horizon = cli(
        "design", *NUMBERS, "--delta", 0.2, "--kind", "truncated", "--horizon", 50, "--json"
    ).json
    assert by_horizon == by_option
    assert "ρ̄0 = 0.003202" in cli("design", *NUMBERS, "--delta", 0.2, "--max-events", 50).out
    strangers = cli("design", *NUMBERS, "--kind", "halfway", "--plugin", halfway, "--solve", "--json").json
    assert strangers["solution"]["smallest_p1"] is None
    assert strangers["solution"]["p_min"] == pytest.approx(0.55, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--p0", 0.1), "Missing: --alpha, --beta"),
        (("my.toml", "--p1", 0.3), "fixes the test"),
        ((*NUMBERS, "--p", 1.5), "between 0 and 1"),
        ((*NUMBERS, "--p", "nan"), "between 0 and 1"),
        ((*NUMBERS, "--p0", "nan"), "between 0 and 1"),
        ((*NUMBERS, "--p1", 0.05), "below p0"),
        ((*NUMBERS, "--horizon", 10**12), "1,000,000"),
        ((*NUMBERS, "--horizon", 0), "whole number"),
        ((*NUMBERS, "--rate", 0), "events a year"),
        ((*NUMBERS, "--kind", "unbinned"), "skyseq simulate"),
        ((*NUMBERS, "--kind", "walt"), "Did you mean 'wald'"),
        ((*NUMBERS, "--option", "alpha=0.1"), "own flag"),
        ((*NUMBERS, "--solve", "--step", 0), "step"),
    ],
)
def test_mistakes_in_design(cli, arguments, message):
    printed = cli("design", *arguments)
    assert (printed.code, printed.out) == (2, "")
    assert message in printed.err


def test_joint_lists_run_as_they_were_rehearsed(cli, toml, tmp_path):
    path = toml(more='[observatory.north]\nexposure = "ta"\n')
    options = ("--events", 100, "--runs", 1, "--fraction", 0.3, "--share", "auger=3", "--share", "north=1")
    found = cli("simulate", path, *options, "--write", tmp_path / "sky.ecsv", "--json").json
    again = cli("run", path, *(f"{name}={file}" for name, file in found["written"].items()), "--json").json
    assert found["simulated"]
    assert found["shares"] == {"auger": 0.75, "north": 0.25}
    assert (again["k"], again["tests"][0]["decided_at"]) == (found["hits"], found["tests"][0]["median"])
    assert again["fingerprint"] == found["fingerprint"]
    assert cli("simulate", path, *options, "--rate", 10).out.startswith("SIMULATED")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--runs", 0), "number of runs"),
        (("--events", 10**9), "10,000,000"),
        (("--smearing", 3), "with its unit"),
        (("--share", "auger"), "OBSERVATORY=SHARE"),
        (("--write", "sky.txt"), ".ecsv"),
        (("--write", "nowhere/sky.csv"), "no folder"),
    ],
)
def test_mistakes_in_simulate(cli, toml, arguments, message):
    printed = cli("simulate", toml(), *arguments)
    assert (printed.code, printed.out) == (2, "")
    assert message in printed.err


@pytest.mark.parametrize(("runs", "best_fit"), [(20, 0), (1, None)])
def test_runs_that_say_nothing_have_no_best_fit(cli, root, runs, best_fit):
    """Under the declination null, most single events fall where no circle reaches."""
    command = ("simulate", root / "examples/icecube.toml", "--events", 1, "--runs", runs)
    assert cli(*command, "--json").json["tests"][0]["best_fit"] == best_fit
    assert ("median best fit 0," in cli(*command).out) == (best_fit is not None)
