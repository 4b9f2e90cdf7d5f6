"""How a backfill grows with years, portfolios and sites, on synthetic files.

Arguments among `years`, `portfolios` and `sites` choose what grows; by default each does.
The argument `intraday` instead gives more sites to `dk1-2025`, which has quarter-hours and five gates.
"""

import sys
import tempfile
from datetime import date
from pathlib import Path

from benchmarks.measuring import DATA, RELEASE, in_new_process, released_code
from pipelines.examples.demo_files import write_inbox
from pipelines.examples.demo_world import hourly_world
from pipelines.examples.homes import EXAMPLES, lay_out
from resources.home import Home
from resources.lake.archive import query

LAST = date(2019, 12, 31)
HISTORY_YEARS = 2
SIZES = {"ten sites": (1, 1, 10), "ten portfolios": (1, 10, 1), "ten years": (10, 1, 1)}
PORTFOLIO = """
[portfolios.p{number}]
market = "dk1"
strategies = ["co_optimised", "point_forecast", "proportional_reserve", "perfect_foresight"]
"""
SITE = """
sites.s{number}.capacity_mw = {capacity_mw}
sites.s{number}.production.area = "heath"
sites.s{number}.forecast.area = "heath"
"""
INTRADAY_SITE = """
[portfolios.dk1.sites.s{number}]
capacity_mw = 16
production = {{ source = "energinet", area = "706" }}
forecast = {{ source = "entsoe", area = "DK1", series = "wind_power_forecast_onshore", scale = 0.00427 }}
"""


def backfill(
    years: int, portfolios: int, sites: int, code: Path | None = None
) -> tuple[float, float]:
    """The seconds and peak GB for a new home's strategies, with two years to learn from before."""
    first = date(LAST.year - years + 1, 1, 1)
    each = (
        PORTFOLIO.format(number=n)
        + "".join(
            SITE.format(number=site, capacity_mw=18 + (n + site) / 10) for site in range(sites)
        )
        for n in range(portfolios)
    )
    with tempfile.TemporaryDirectory() as folder:
        lay_out(home := Home(Path(folder)), "".join(each))
        write_inbox(home, hourly_world(first.replace(year=first.year - HISTORY_YEARS), LAST))
        for unused in home.inbox("met_mast").iterdir():
            unused.unlink()
        command = "pipelines", "run", "--home", home.path, "--from", first, "--to", LAST
        seconds, peak_gb, _ = in_new_process(*command, code=code)
        settled = query(home.lake, "SELECT days FROM strategy_evaluations")["days"].to_pylist()
        assert settled == [(LAST - first).days + 1] * 4 * portfolios
    return seconds, peak_gb


def intraday_backfill(sites: int, code: Path | None = None) -> tuple[float, float]:
    """The seconds and peak GB for `dk1-2025`, with copies of its site."""
    with tempfile.TemporaryDirectory() as folder:
        home, example = Home(Path(folder)), "dk1-2025"
        init = "init", home.path, "--example", example, "--data", DATA
        in_new_process("pipelines", *init, code=code)
        copies = "".join(INTRADAY_SITE.format(number=n) for n in range(1, sites))
        home.settings_file.write_text(home.settings_file.read_text() + copies)
        run = "run", "--home", home.path, *EXAMPLES[example].days.split()
        seconds, peak_gb, _ = in_new_process("pipelines", *run, code=code)
    return seconds, peak_gb


def intraday() -> None:
    with tempfile.TemporaryDirectory() as folder:
        released_s, released_gb = intraday_backfill(1, released_code(Path(folder)))
    print(f"one site on {RELEASE}: {released_s:.0f} s, {released_gb:.2f} GB")
    (one_s, one_gb), (ten_s, ten_gb) = intraday_backfill(1), intraday_backfill(10)
    print(f"one site: {one_s:.0f} s, {one_gb:.2f} GB")
    print(f"ten sites: {ten_s:.0f} s, {ten_gb:.2f} GB, {ten_s / one_s:.1f} times one site")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        released_s, released_gb = backfill(1, 1, 1, released_code(Path(folder)))
    print(f"one year, one portfolio on {RELEASE}: {released_s:.0f} s, {released_gb:.2f} GB")
    one_s = 0.0
    for label, size in {"one year": (1, 1, 1), **SIZES}.items():
        if one_s and sys.argv[1:] and label.split()[1] not in sys.argv[1:]:
            continue
        seconds, peak_gb = backfill(*size)
        one_s = one_s or seconds
        print(
            f"{label}: {seconds:.0f} s, {peak_gb:.2f} GB, {seconds / one_s:.1f} times one year, "
            f"and {seconds / released_s:.2f} times the release's",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["intraday"]:
        intraday()
    else:
        main()
