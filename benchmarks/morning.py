"""A morning run in a home with five years of history, beside one with three months. Synthetic files."""

import tempfile
from datetime import timedelta
from pathlib import Path

import pandas as pd

from benchmarks.measuring import in_new_process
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
        homes = {days: Home(Path(folder, str(days))) for days in (92, 5 * 365)}
        for days, home in homes.items():
            lay_out(home, SETTINGS)
            deliver(home, world.iloc[-24 * days :], "history", midnight)
            span = "--from", tomorrow - timedelta(days - 14), "--to", tomorrow
            in_new_process("pipelines", "run", "--home", home.path, *span)
        seconds: dict[int, list[float]] = {days: [] for days in homes}
        for morning in range(1, MORNINGS + 1):
            for days, home in homes.items():
                news = world.iloc[-72:].copy()
                news["heath_forecast_mw"] *= 1 - morning / 100
                deliver(home, news, "latest", midnight + pd.Timedelta(hours=morning))
                seconds[days].append(in_new_process("pipelines", "run", "--home", home.path)[0])
    short_s, long_s = map(min, seconds.values())
    print(
        f"three months: {short_s:.1f} s; five years: {long_s:.1f} s, {long_s / short_s:.2f} times as long"
    )


if __name__ == "__main__":
    main()
