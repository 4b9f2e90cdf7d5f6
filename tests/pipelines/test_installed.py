"""The package as users get it: in a new environment outside the checkout, without pins or FLORIS."""

import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import httpx
import pytest

from resources.home import Home
from tests.support.browser import eventually, served
from tests.support.helpers import table
from tests.support.homes import LAST, SETTINGS, ask, small_home
from tests.windbid.wakes.farm_files import write_plain_farm

pytestmark = pytest.mark.installed
CHECKOUT = Path(__file__).parents[2]
UV = Path(sys.executable).with_name("uv")
WAKES = 'sites.heath.wakes = { farm = "curve.csv", layout = "layout.csv" }'


def call(*command, status=0):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=1500)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.fixture(scope="module", params=["wheel", "git"])
def programs(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    call(sys.executable, "-m", "venv", folder / "env")
    python = folder / "env" / "bin" / "python"
    if request.param == "wheel":
        call(UV, "build", "--wheel", "--out-dir", folder, CHECKOUT)
        with chdir(folder):  # in the checkout, uv would apply its overrides
            call(
                UV,
                "pip",
                "install",
                "--compile-bytecode",
                "--python",
                python,
                *folder.glob("*.whl"),
            )
    else:
        call(python, "-m", "pip", "install", f"git+{CHECKOUT.as_uri()}")
    return python, python.with_name("windbid")


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)


def test_it_passes_pip_check_and_runs_the_demo_and_the_ui(programs, tmp_path):
    python, windbid = programs
    call(python, "-m", "pip", "check")
    imported = call(python, "-c", "import pipelines; print(pipelines.__file__)")
    assert imported.startswith(str(python.parents[1]))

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


def test_two_csv_files_get_a_table_and_bids_without_floris(programs, tmp_path):
    python, windbid = programs
    call(python, "-c", "import floris", status=1)
    home = small_home(tmp_path / "home", SETTINGS + WAKES)
    write_plain_farm(home.path)
    call(windbid, "run", "--home", home.path, "--from", LAST)
    cells = table(home, "FROM wake_power_table")
    assert set(cells["method"]) == {"compiled, geometric"}
    assert (cells["waked_mw"] < 0.7 * cells["curve_mw"]).any()
    assert table(home, "FROM bids")["quantity_mw"].sum() > 0
