"""A farm of two CSV files, in the package as users get it."""

import sys

import pytest

from tests.pipelines.test_installed import CHECKOUT, UV, call
from tests.support.helpers import table
from tests.support.homes import LAST, SETTINGS, small_home
from tests.windbid.wakes.farm_files import write_plain_farm

pytestmark = pytest.mark.installed
WAKES = 'sites.heath.wakes = { farm = "curve.csv", layout = "layout.csv" }'


def test_two_csv_files_get_a_table_and_bids_from_the_wheel_without_floris(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    call(sys.executable, "-m", "venv", "env")
    python, windbid = (tmp_path / "env" / "bin" / name for name in ("python", "windbid"))
    call(UV, "build", "--wheel", "--out-dir", tmp_path, CHECKOUT)
    call(UV, "pip", "install", "--python", python, *tmp_path.glob("*.whl"))
    call(python, "-c", "import floris", status=1)

    home = small_home(tmp_path / "home", SETTINGS + WAKES)
    write_plain_farm(home.path)
    call(windbid, "run", "--home", home.path, "--from", LAST)
    cells = table(home, "FROM wake_power_table")
    assert set(cells["method"]) == {"compiled, geometric"}
    assert (cells["waked_mw"] < 0.7 * cells["curve_mw"]).any()
    assert table(home, "FROM bids")["quantity_mw"].sum() > 0
