"""The package as users get it: in a new environment outside the checkout, without pins or FLORIS."""

import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from resources.home import Home
from tests.support.browser import eventually, served
from tests.support.homes import ask

pytestmark = pytest.mark.installed
CHECKOUT = Path(__file__).parents[2]
UV = Path(sys.executable).with_name("uv")


def call(*command, status=0):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=1500)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_it_passes_pip_check_and_runs_the_demo_and_the_ui(way, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call(sys.executable, "-m", "venv", "env")
    python, windbid = (tmp_path / "env" / "bin" / name for name in ("python", "windbid"))
    if way == "wheel":
        call(UV, "build", "--wheel", "--out-dir", tmp_path, CHECKOUT)
        call(
            UV, "pip", "install", "--compile-bytecode", "--python", python, *tmp_path.glob("*.whl")
        )
    else:
        call(python, "-m", "pip", "install", f"git+{CHECKOUT.as_uri()}")
    call(python, "-m", "pip", "check")
    assert str(tmp_path) in call(python, "-c", "import pipelines; print(pipelines.__file__)")

    assert "co_optimised" in call(windbid, "demo")
    home = Home(tmp_path / "demo-home")
    assert home.report.stat().st_size
    with served(home, [windbid]) as url:
        nodes = eventually(lambda: ask(url, "{ assetNodes { assetKey { path } } }")["assetNodes"])
        assert {"assetKey": {"path": ["bids"]}} in nodes
        assert "Dagster" in httpx.get(url, timeout=60).text

    with home.settings_file.open("a") as file:
        file.write(
            '\n[cluster]\npostgres = "postgresql://127.0.0.1:1/a"\nredis = "redis://127.0.0.1:1"'
        )
    assert "needs the extra" in call(windbid, "worker", "--home", home.path, status=1)
