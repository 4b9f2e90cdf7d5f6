"""Forecasts on HEFTCom24's 90 days, and the time of a day's forecast beside the release's.

With the names of examples as arguments, only those are timed.
"""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from datetime import date
from pathlib import Path

from benchmarks.measuring import DATA
from pipelines.cli.running import run_days
from pipelines.examples.homes import write_home
from resources.home import Home
from resources.lake.archive import query

RELEASE = "ce24122"
YEARS = {"gefcom": 2013, "dk1": 2017}
SCORES = """
SELECT portfolio, count(DISTINCT delivery_date) AS days, count(*) / 9 AS periods,
    avg(greatest(quantile * error, (quantile - 1) * error)) / 2 AS pinball_mwh,
    avg((error < 0)::INT) FILTER (quantile = 0.5) AS below_median
FROM (
    SELECT portfolio, delivery_date, quantile, a.power_mw - f.power_mw AS error
    FROM forecast_quantiles f JOIN available_power a USING (portfolio, delivery_date, start_utc)
    WHERE round(100 * quantile, 3) % 10 = 0
)
GROUP BY 1 ORDER BY 1
"""
TIMED = """
import atexit, runpy, statistics, time
from windbid.forecasts import quantiles

def timed(*arguments, untimed=quantiles.forecast_day, **options):
    began = time.process_time()
    result = untimed(*arguments, **options)
    seconds.append(time.process_time() - began)
    return result

seconds, quantiles.forecast_day = [], timed
atexit.register(lambda: print(statistics.median(seconds)))
runpy.run_module("pipelines", run_name="__main__")
"""


def scores(folder: Path) -> None:
    for label in ("with REMIT", "without"):
        write_home(home := Home(folder / label), "heftcom", DATA)
        if label == "without":
            shutil.rmtree(home.inbox("outages"))
        run_days(home, date(2024, 2, 20), date(2024, 5, 19))
        print(label, query(home.lake, SCORES).to_pandas().round(3), sep="\n", flush=True)


def seconds_a_day(code: Path, home: Path, example: str) -> float:
    def python(*arguments: object) -> str:
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=code, capture_output=True, text=True, check=True).stdout

    python("-m", "pipelines", "init", home, "--example", example, "--data", DATA.resolve())
    days = "--from", f"{YEARS[example]}-01-02", "--to", f"{YEARS[example]}-01-15"
    return float(python("-c", TIMED, "run", "--home", home, *days).split()[-1])


def beside_the_release(folder: Path, examples: Iterable[str]) -> None:
    subprocess.run(["git", "archive", "--output", folder / "release.zip", RELEASE], check=True)
    shutil.unpack_archive(folder / "release.zip", folder / "release")
    for example in examples:
        then, now = (
            seconds_a_day(code, folder / f"{example}_{n}", example)
            for n, code in enumerate((folder / "release", Path.cwd()))
        )
        print(
            f"{example}: {1000 * now:.2f} ms beside {1000 * then:.2f} ms, {now / then:.2f} times as long"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if not sys.argv[1:]:
            scores(Path(scratch))
        beside_the_release(Path(scratch), sys.argv[1:] or YEARS)
