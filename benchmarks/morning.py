"""A morning run in a home with five years of history, and with three months, beside the release's.

The files are synthetic.
"""

import tempfile
from datetime import timedelta
from itertools import product
from pathlib import Path

import pandas as pd

from benchmarks.measuring import RELEASE, in_new_process, released_code
from pipelines.examples.demo_world import hourly_world
from pipelines.examples.homes import lay_out
from resources.home import Home
from windbid.days import today

SETTINGS = """
[portfolios.p]
market = "dk1"
sites.heath.capacity_mw = 18

[[files]]
source = "nord_pool"
area = "DK1"
columns = [
    { column = "day_ahead", series = "day_ahead_price", unit = "EUR/MWh" },
    { column = "up", series = "imbalance_price", unit = "EUR/MWh" },
    { column = "fcr_up", series = "fcr_capacity_price", unit = "EUR/MW/h" },
]
"""
MORNINGS = 3


def deliver(home: Home, world: pd.DataFrame, name: str, until: pd.Timestamp) -> None:
    """Prices, readings and forecasts, each in a file of its own. Only forecasts go beyond `until`."""
    issued = pd.DatetimeIndex(world.index).tz_convert("CET").normalize() - pd.Timedelta(hours=18)
    forecast = pd.DataFrame(
        {"issued_at": issued.tz_convert("UTC"), "forecast_mw": world["heath_forecast_mw"]}
    )
    past = world[world.index < until]
    for rows, path in (
        (past[["day_ahead", "up", "fcr_up"]], home.inbox("nord_pool") / f"{name}.csv"),
        (
            past["heath_mw"].rename("power_mw"),
            home.inbox("production") / "heath" / f"meter_{name}.csv",
        ),
        (forecast, home.inbox("production") / "heath" / f"forecast_{name}.csv"),
    ):
        path.parent.mkdir(exist_ok=True)
        rows.to_csv(path, index_label="time", float_format="%.2f")


def main() -> None:
    tomorrow, midnight = today() + timedelta(1), pd.Timestamp(today(), tz="CET")
    world = hourly_world(tomorrow - timedelta(5 * 365), tomorrow)
    with tempfile.TemporaryDirectory() as folder:
        cases = {
            f"three months on {RELEASE}": (92, released_code(Path(folder))),
            "three months": (92, None),
            "five years": (5 * 365, None),
        }
        seconds: dict[str, list[float]] = {label: [] for label in cases}
        for label, (days, code) in cases.items():
            lay_out(home := Home(Path(folder, label)), SETTINGS)
            deliver(home, world.iloc[-24 * days :], "history", midnight)
            span = "--from", tomorrow - timedelta(days - 14), "--to", tomorrow
            in_new_process("pipelines", "run", "--home", home.path, *span, code=code)
        for morning, (label, (_, code)) in product(range(1, MORNINGS + 1), cases.items()):
            home, news = Home(Path(folder, label)), world.iloc[-72:].copy()
            news["heath_forecast_mw"] *= 1 - morning / 100
            deliver(home, news, "latest", midnight + pd.Timedelta(hours=morning))
            used = in_new_process("pipelines", "run", "--home", home.path, code=code)
            seconds[label].append(used[0])
    released_s = min(next(iter(seconds.values())))
    for label, times in seconds.items():
        print(f"{label}: {min(times):.1f} s, {min(times) / released_s:.2f} times the release's")


if __name__ == "__main__":
    main()
