"""Forecasts on HEFTCom24's 90 days, what adapting costs without an outage, and times beside the release's.

`python -m benchmarks.plant heftcom`, `quiet` or `times` runs one of the three.
"""

import pickle
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from datetime import date
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.measuring import DATA, released_code
from pipelines.cli.running import run_days
from pipelines.examples.homes import write_home
from pipelines.graph.jobs import Runner
from resources.home import Home
from resources.lake.aggregates import forecast_arrivals
from resources.lake.archive import query
from resources.lake.store import Lake
from windbid.days import days_between
from windbid.errors import DayError
from windbid.forecasts import quantiles
from windbid.forecasts.error_model import QUANTILES
from windbid.forecasts.fitting import fit_month
from windbid.forecasts.scores import DECILES, pinball
from windbid.settings.home import parse_settings
from windbid.steps.forecast_models import portfolio_history
from windbid.steps.wind_forecasts import WindBook

INPUTS = "supplied_forecasts", "available_power", "availability", "wind_forecasts"
QUIET = {
    ("heftcom", "hornsea1"): ("2023-01-01", "2023-12-31"),
    ("dk1", "dk1"): ("2017-01-01", "2017-12-31"),
    ("gb", "gb"): ("2020-07-01", "2020-12-30"),
    ("no1", "no1"): ("2025-07-01", "2025-11-30"),
    ("dk1-2025", "dk1"): ("2025-01-01", "2025-06-30"),
    ("de-2024", "de"): ("2024-09-01", "2024-12-31"),
}
"""Days without a known outage, on which no constant was chosen."""
MONTHS = {"gefcom2012": "2010-10", "dk1": "2017-10", "dk1-2025": "2025-05"}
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
import pickle, sys, time
from datetime import date, timedelta
from windbid.settings.home import parse_settings
from windbid.steps.forecast_models import Forecaster, portfolio_history
from windbid.steps.forecast_quantiles import forecast_power
from windbid.steps.gate_forecasts import forecast_later_gates
from windbid.steps.hour_ahead_forecasts import forecast_hour_ahead
from windbid.steps.wind_forecasts import WindBook

class Store(dict):
    def get(self, *key):
        return super().get(key)
    def put(self, name, month, *stored):
        self[name, month] = stored

def timed(step, *before, days):
    began = time.process_time()
    wind = WindBook(weather, settings.portfolios, None)
    history = portfolio_history(name, *tables, wind, settings)
    rows = step(*before, Forecaster(lambda _: history, store, date.max), settings, days)
    seconds.append(time.process_time() - began)
    return rows

text, *tables, weather, issues = pickle.load(open(sys.argv[1], "rb"))
settings, store, seconds = parse_settings(text), Store(), []
settings = settings.model_copy(update={"portfolios": dict([*settings.portfolios.items()][:1])})
(name,), days = settings.portfolios, [date.fromisoformat(sys.argv[2]) + timedelta(n) for n in range(30)]
first = timed(forecast_power, days=days).as_stored("forecast_quantiles")
timed(forecast_later_gates, first, issues, days=days)
timed(forecast_hour_ahead, days=days)
timed(forecast_power, days=days)
print(sum(seconds[:3]), seconds[3])
"""


def heftcom(folder: Path) -> None:
    for label in ("with REMIT", "without"):
        write_home(home := Home(folder / label), "heftcom", DATA)
        if label == "without":
            shutil.rmtree(home.inbox("outages"))
        run_days(home, date(2024, 2, 20), date(2024, 5, 19))
        print(label, query(home.lake, SCORES).to_pandas().round(3), sep="\n", flush=True)


@cache
def ingested(folder: Path, example: str) -> tuple:
    """An example's settings, its `INPUTS`, and when its forecasts came."""
    write_home(home := Home(folder / example), example, DATA)
    Runner(home).run("ingest")
    with closing(Lake(home.lake)) as lake:
        issues = forecast_arrivals(lake, date(2000, 1, 1), date(2100, 1, 1))
        return home.settings_file.read_text(), *map(lake.read, INPUTS), issues


def quiet(folder: Path) -> None:
    """The first gate's loss with the adaptation, beside that without it."""
    for (example, name), span in QUIET.items():
        text, *tables, weather, _ = ingested(folder, example)
        settings, rows = parse_settings(text), []
        wind = WindBook(weather, settings.portfolios, None)
        history = portfolio_history(name, *tables, wind, settings)
        model_of = cache(lambda month, history=history: fit_month(history, month))
        for day in days_between(*map(date.fromisoformat, span)):
            rules = history.rules_on(day)
            given = history, model_of(day.replace(day=1)), rules, rules.first_gate
            try:
                adapted = quantiles.forecast_day(*given, live=False)
            except DayError:
                continue
            with patch.object(quantiles, "adapted", lambda forecast, *_: forecast):
                plain = quantiles.forecast_day(*given, live=False)
            for site in history.sites:
                outcome_mw = site.outcome.during(rules.periods).newest().mean_over(rules.periods)
                columns = np.searchsorted(QUANTILES, DECILES - 1e-9)
                both_mw = (each[site.name].quantile_mw[:, columns] for each in (adapted, plain))
                losses = (np.nansum(pinball(outcome_mw, mw, DECILES)) for mw in both_mw)
                rows.append((f"{day:%Y-%m}", *losses))
        months = pd.DataFrame(rows, columns=["month", "on", "off"]).groupby("month").sum()
        change, worst = (
            months["on"].sum() / months["off"].sum(),
            (months["on"] / months["off"]).max(),
        )
        print(f"{example}: {change - 1:+.1%}, and {worst - 1:+.1%} in its worst month", flush=True)


def times(folder: Path) -> None:
    """A month's model with 30 days' forecasts at every gate, and the first gate's from a stored model."""
    release = released_code(folder)
    for example, month in MONTHS.items():
        (folder / "inputs").write_bytes(pickle.dumps(ingested(folder, example)))
        command = [sys.executable, "-c", TIMED, folder / "inputs", f"{month}-01"]
        printed = [
            subprocess.check_output(command, cwd=code, text=True).split()
            for _ in range(1 if example.startswith("gefcom") else 5)
            for code in (release, Path.cwd())
        ]
        then, now = np.array(printed, float).reshape(-1, 2, 2).min(axis=0)
        for label, old, new in zip(("in all", "first gate alone"), then, now, strict=True):
            print(
                f"{example}, {label}: {new:.2f} s beside {old:.2f} s, {new / old:.2f} times",
                flush=True,
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (heftcom, quiet, times):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part(Path(scratch))
