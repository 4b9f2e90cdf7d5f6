import os
import pkgutil
from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pipelines.examples.homes import lay_out
from resources.home import Home
from resources.lake.store import Lake

os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
for name in ("WINDBID_HOME", "DAGSTER_HOME", "WINDBID_WEBHOOK", "WINDBID_HEARTBEAT"):
    os.environ.pop(name, None)

# Hypothesis draws on the constants of whatever is imported, so tests would sway each other's examples.
for package in ("windbid", "resources", "assets", "pipelines"):
    for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
        if not module.name.startswith(
            ("pipelines.__", "pipelines.cluster", "pipelines.definitions")
        ):
            import_module(module.name)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("WINDBID_TEST_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("WINDBID_TEST_DATA", "../shared/data")).resolve()
    if not folder.is_dir():
        pytest.skip(f"the publishers' files are not in {folder}; set WINDBID_TEST_DATA")
    return folder


@pytest.fixture
def home(tmp_path):
    made = Home(tmp_path / "it's a [home]")
    lay_out(made, "")
    return made


@pytest.fixture
def lake(home):
    with closing(Lake(home.lake)) as opened:
        yield opened
