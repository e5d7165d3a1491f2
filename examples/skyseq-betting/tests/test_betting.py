import skyseq
from skyseq.testing import check_test

BETTING = {"kind": "betting", "alpha": 0.001, "beta": 0}


def test_it_keeps_the_guarantee():
    check_test(BETTING)


def test_it_finds_a_strong_signal():
    result = skyseq.FlagAnalysis(0.1, BETTING).run([True, False] * 30)
    assert result.tests[0].decision == "reject"
    assert [(plugin.name, plugin.version) for plugin in result.plugins] == [("betting", "1.0")]
