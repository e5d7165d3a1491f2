"""The example plugins, used as their authors would use them."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from scipy import stats

from skyseq.stats import ln_ratio
from skyseq.testing import check_null, check_test


def test_the_prior(root):
    prior, plugins = {"kind": "exponential", "scale": 0.05}, [root / "examples/my_prior.py"]
    check_test({"kind": "marginalized", "alpha": 0.01, "beta": 0, "prior": prior}, length=3, plugins=plugins)
    assert ln_ratio(100, 20, 0.1, prior=prior, plugins=plugins) == pytest.approx(
        ln_ratio(100, 20, 0.1, prior=stats.expon(0.1, 0.05))
    )


def test_the_null(root):
    observatory = tomllib.loads((root / "examples/plugins.toml").read_text())["observatory"]["array"]
    check_null(**observatory, plugins=[root / "examples/my_null.py"])


def test_both_from_the_command_line(cli, root, write):
    events = write("events.csv", "time,ra,dec\n2005-01-01T00:00:00,201.4,-43\n2020-01-01T00:00:00,120,-43\n")
    plugins = [
        word for name in ("my_prior.py", "my_null.py") for word in ("--plugin", root / "examples" / name)
    ]
    result = cli("run", root / "examples/plugins.toml", events, *plugins, "--json").json
    assert (result["n"], result["k"]) == (2, 1)
    assert result["expected"] != pytest.approx(2 * result["p0"], rel=0.01)
    assert {"my_null.py", "my_prior.py"} <= {plugin["name"] for plugin in result["plugins"]}


def test_the_package_installs_and_passes_its_own_tests(root, tmp_path):
    package = shutil.copytree(root / "examples/skyseq-betting", tmp_path / "package")
    install = [
        "pip",
        "install",
        "--quiet",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        tmp_path / "site",
        package,
    ]
    subprocess.run([sys.executable, "-m", *install], check=True)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", package / "tests"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert "2 passed" in done.stdout, done.stdout
