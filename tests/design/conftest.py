import pytest

from skyseq import Prescription

# A stranger's test, which also leaves a file for each process that starts it.
HALFWAY = """
import math, os, pathlib, time
import skyseq
from skyseq.stats import CountRatio, SequentialTest

class Ratio(CountRatio):
    def ln_ratio(self, n, k):
        return k * math.log((1 + self.p0) / 2 / self.p0) + (n - k) * math.log(0.5)

class Halfway(SequentialTest):
    kind = "halfway"
    visitors: str = ""
    pause: float = 0.0

    def start(self, setting):
        if self.visitors:
            pathlib.Path(self.visitors, str(os.getpid())).touch()
        time.sleep(self.pause)
        return Ratio(setting.p0)

@skyseq.hookimpl
def skyseq_tests():
    return [Halfway]
"""


@pytest.fixture
def halfway(write):
    return write("halfway.py", HALFWAY)


@pytest.fixture(scope="session")
def prescribe():
    """A prescription for one southern source. Keywords replace its keys, and `site` its observatory's."""

    def make(site=None, **keys):
        usual = {
            "radius": "25 deg",
            "catalog": {"sources": [{"name": "south", "ra": 200, "dec": -40}]},
            "observatory": {"auger": {"exposure": "auger", **(site or {})}},
            "test": {"kind": "marginalized", "delta": 0.1, "alpha": 0.05, "beta": 0.05},
        }
        return Prescription(**usual | keys)

    return make


@pytest.fixture
def toml(cli, tmp_path):
    """The prescription that `skyseq init` writes, with some text replaced and some added."""

    def make(*replacements, more=""):
        path = tmp_path / "my.toml"
        path.unlink(missing_ok=True)
        cli("init", path)
        text = path.read_text(encoding="utf-8")
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        path.write_text(text + more, encoding="utf-8")
        return path

    return make
