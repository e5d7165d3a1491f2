"""Loading plugins, and refusing those that would silently do nothing."""

import pytest

import skyseq
from skyseq import Analysis, Prescription

PRIOR = """
import skyseq
from skyseq.stats import Prior
__version__ = "2.1"

class Falling(Prior):
    kind = "falling"
    def density(self, p, p0):
        return 1 - p

@skyseq.hookimpl
def skyseq_priors():
    return [Falling]
"""


def with_prior(keys, prior):
    return Prescription(**keys(test={"kind": "marginalized", "alpha": 0.01, "beta": 0.01, "prior": prior}))


def test_a_file_offers_a_prior_and_the_result_records_it(keys, sky, write):
    result = Analysis(with_prior(keys, "falling"), plugins=[write("mine.py", PRIOR)]).run(sky(80, 0.1))
    same = Analysis(with_prior(keys, {"kind": "beta", "a": 1, "b": 2})).run(sky(80, 0.1))
    assert result.tests[0].ln_ratio == pytest.approx(same.tests[0].ln_ratio)
    versions = {plugin.name: plugin.version for plugin in result.plugins}
    assert versions.pop("mine.py").startswith("2.1+sha256.")
    assert versions == dict.fromkeys(
        ["skyseq.exposures", "skyseq.nulls", "skyseq.sequential"], skyseq.__version__
    )
    with pytest.raises(skyseq.PrescriptionError, match="unknown kind 'falling'"):
        Analysis(with_prior(keys, "falling"))


def test_an_option_that_is_a_table_is_no_plugin(keys):
    exposure = {"model": "auger", "bands": [{"max_zenith": "60 deg", "weight": 1}]}
    result = Analysis(skyseq.Prescription(**keys(observatory={"auger": {"exposure": exposure}}))).result()
    assert {plugin.version for plugin in result.plugins} == {skyseq.__version__}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "def skyseq_priors",
            "def skyseq_prios",
            "unknown hook 'skyseq_prios'. Did you mean 'skyseq_priors'",
        ),
        ("def skyseq_priors", "def decision", "unknown hook 'decision'"),
        ("@skyseq.hookimpl\n", "", "without @skyseq.hookimpl"),
        ("skyseq_priors()", "skyseq_priors(registry)", "does not fit its hook"),
        ("skyseq_priors", "skyseq_nulls", "not such a class"),
        ('"falling"', '"beta"', "skyseq.priors and mine.py both claim the name 'beta'"),
        ('    kind = "falling"\n', "", "needs a name"),
        ("return [Falling]", "return Falling", "list of classes"),
        ("def density", "def densty", "lacks density"),
        ("import skyseq\n", "import skyseq as\n", "did not load: SyntaxError"),
        ('"2.1"', "unknown", "mine.py, line 4"),
        ("@skyseq.hookimpl\ndef skyseq_priors", "def skyseq_prios", "Did you mean 'skyseq_priors'"),
        ("@skyseq.hookimpl\ndef skyseq_priors", "def priors", "has no hook"),
        ("def skyseq_priors", "async def skyseq_priors", "async"),
    ],
)
def test_a_faulty_plugin_is_refused_at_load(cli, write, old, new, message):
    printed = cli("plugins", "--plugin", write("mine.py", PRIOR.replace(old, new)))
    assert printed.code == 2
    assert message in printed.err


def test_the_listing_has_shipped_and_loaded_plugins_alike(cli, write):
    listed = cli("plugins", "--json", "--plugin", write("mine.py", PRIOR)).json["components"]
    offers = {(each["family"], each["kind"], each["plugin"]) for each in listed}
    assert {("tests", "wald", "skyseq.sequential"), ("priors", "falling", "mine.py")} <= offers


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 - p", "1 - q", "mine.py, line 9"),
        ("    def density", "    a: 'Unknown' = 1\n    def density", "declares its options wrongly"),
        ("    def density", "    def model_post_init(self, _): 1 / 0\n    def density", "mine.py, line 8"),
    ],
)
def test_a_plugin_that_fails_later_is_named(cli, write, old, new, message):
    plugin = write("mine.py", PRIOR.replace(old, new))
    printed = cli("ratio", "--n=3", "--k=1", "--p0=0.1", "--option=prior=falling", "--plugin", plugin)
    assert (printed.code, message in printed.err) == (2, True), printed.err


def test_a_package_installed_meanwhile_is_found(cli, write, monkeypatch):
    monkeypatch.syspath_prepend(write("site/late.py", PRIOR).parent)
    assert "falling" not in cli("plugins").out
    write("site/late-3.dist-info/METADATA", "Name: late\nVersion: 3\n")
    write("site/late-3.dist-info/entry_points.txt", "[skyseq]\nlate = late\n")
    assert {"name": "late", "version": "3"} in cli("plugins", "--json").json["plugins"]
