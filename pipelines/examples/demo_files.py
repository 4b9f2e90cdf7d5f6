"""Writing the synthetic world as each publisher would, so that the real readers ingest it."""

import json
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter
import yaml

from pipelines.examples.demo_markets import write_todays_markets
from pipelines.examples.demo_world import SEED, SITES, farm_document, hourly_world, red_noise
from pipelines.examples.homes import lay_out, template
from resources.home import Home
from windbid.errors import WindbidError

HISTORY_FROM, FIRST, LAST = date(2025, 11, 1), date(2026, 3, 18), date(2026, 4, 7)
MARK = "# The windbid demo."


def write_demo(home: Home) -> tuple[date, date]:
    """Write the demo's home, and return the days to run."""
    if home.settings_file.exists() and not home.settings_file.read_bytes().startswith(
        MARK.encode()
    ):
        raise WindbidError(f"{home.path} is a home of your own; give the demo another with --home")
    lay_out(home, template("demo"))
    world = hourly_world(HISTORY_FROM, LAST)
    for outage in home.settings().portfolios["synthetic_demo"].sites["coast"].outages:
        is_out = (world.index >= outage.start) & (world.index < outage.to)
        world["coast_mw"] = world["coast_mw"].mask(
            is_out, world["coast_mw"].clip(upper=outage.available_mw)
        )
    write_inbox(home, world)
    return FIRST, LAST


def write_inbox(home: Home, world: pd.DataFrame) -> None:
    (home.path / "farms").mkdir(exist_ok=True)
    (home.path / "farms" / "heath.yaml").write_text(
        yaml.safe_dump(farm_document()), encoding="utf-8"
    )
    nord_pool = home.inbox("nord_pool")
    if world.index[0] < pd.Timestamp("2025-10-01", tz="UTC"):
        _yearly_csv(world, nord_pool / "synthetic_elspot-prices_hourly_eur.csv")
    else:
        write_todays_markets(home, world)
    _yearly_html(world, nord_pool / "synthetic_regulating-prices_hourly_eur.xls")
    _fcr_workbook(world, home.inbox("energinet") / "synthetic_FcrReservesDK1.xlsx")
    for site in SITES:
        for source in ("production", "weather"):
            (home.inbox(source) / site).mkdir(exist_ok=True)
        _site_tables(world, site, home.inbox("production") / site)
        _open_meteo(world, site, home.inbox("weather") / site / "synthetic_previous-runs.json")
    _toa5(world.iloc[-24 * 28 :], home.inbox("met_mast") / "synthetic_mast.dat")
    _regd(home.inbox("regd_signal") / "synthetic_regd.csv", world.index[-1].year)


def _yearly_rows(world: pd.DataFrame, columns: list[str]) -> list[list[str]]:
    """Local dates and hours, with the blank row that Nord Pool leaves for the spring hour."""
    rows: list[list[str]] = []
    local = pd.DatetimeIndex(world.index).tz_convert("Europe/Copenhagen")
    for at, values in zip(local, world[columns].to_numpy(), strict=True):
        day = f"{at:%d-%m-%Y}"
        if at.hour == 3 and rows[-1][1].startswith("01"):
            rows.append([day, "02\u00a0-\u00a003", *[""] * len(columns)])
        hours = f"{at.hour:02}\u00a0-\u00a0{(at.hour + 1) % 24:02}"
        rows.append([day, hours, *(f"{value:.2f}".replace(".", ",") for value in values)])
    return rows


def _yearly_csv(world: pd.DataFrame, path: Path) -> None:
    head = [["Elspot Prices in EUR/MWh", "", ""], ["Synthetic data", "", ""], ["", "Hours", "DK1"]]
    lines = [";".join(row) for row in head + _yearly_rows(world, ["day_ahead"])]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8-sig")


def _yearly_html(world: pd.DataFrame, path: Path) -> None:
    head = [
        ["Regulating prices in EUR/MWh"],
        ["Synthetic data"],
        ["", "", "DK1", ""],
        ["", "Hours", "Up", "Down"],
    ]
    rows = "".join(
        f"<tr><td>{'</td><td>'.join(row)}</td></tr>\n"
        for row in head + _yearly_rows(world, ["up", "down"])
    )
    path.write_text(f"<html><body><table>\n{rows}</table></body></html>", encoding="utf-8")


def _fcr_workbook(world: pd.DataFrame, path: Path) -> None:
    with xlsxwriter.Workbook(path) as book:
        book.set_properties(
            {"created": datetime(2019, 1, 1)}
        )  # so that each demo writes the same bytes
        sheet = book.add_worksheet("data")
        sheet.write_row(0, 0, ["HourUTC", "FCR_DownPriceEUR", "FCR_UpPriceEUR"])
        newest_first = world[["fcr_down", "fcr_up"]].round(2).iloc[::-1]
        for row, (at, down, up) in enumerate(newest_first.itertuples(), start=1):
            sheet.write_row(row, 0, [f"{at:%m/%d/%Y %H:%M:%S}", down, up])


def _site_tables(world: pd.DataFrame, site: str, folder: Path) -> None:
    index = pd.DatetimeIndex(world.index)
    meter = pd.DataFrame({"time": index, "Power (kW)": (1000 * world[f"{site}_mw"]).round()})
    meter.to_csv(folder / "synthetic_meter.csv", index=False)
    if site != "heath":  # the other site is forecast from its weather
        return
    midnight = index.tz_convert("Europe/Copenhagen").normalize()
    forecast = pd.DataFrame(
        {
            "time": index,
            "issued_at": (midnight - pd.Timedelta(hours=18)).tz_convert("UTC"),
            "forecast_mw": world[f"{site}_forecast_mw"].round(2),
        }
    )
    forecast.to_csv(folder / "synthetic_forecast.csv", index=False)


def _open_meteo(world: pd.DataFrame, site: str, path: Path) -> None:
    speed, direction = (f"wind_{what}_100m_previous_day2" for what in ("speed", "direction"))
    reply = {
        "utc_offset_seconds": 0,
        "hourly_units": {"time": "iso8601", speed: "km/h", direction: "°"},
        "hourly": {
            "time": list(pd.DatetimeIndex(world.index).strftime("%Y-%m-%dT%H:%M")),
            speed: (3.6 * world[f"{site}_forecast_ms"]).round(1).tolist(),
            direction: world["direction"].round().tolist(),
        },
    }
    path.write_text(json.dumps(reply), encoding="utf-8")


def _toa5(world: pd.DataFrame, path: Path) -> None:
    """Ten-minute statistics, with a cup that ices up for a day."""
    rng = np.random.default_rng(SEED + 1)
    count = 6 * len(world)
    top = np.clip(
        world["heath_ms"].to_numpy().repeat(6) + 0.3 * red_noise(rng, count, 2), 0.3, None
    )
    iced = (np.arange(count) // 144) == 3
    table = pd.DataFrame(
        {
            "TIMESTAMP": pd.date_range(world.index[0], periods=count + 1, freq="10min")[
                1:
            ].tz_localize(None),
            "RECORD": np.arange(count),
            "WS_80m_Avg": np.where(iced, 0, top),
            "WS_80m_Std": np.where(iced, 0, 0.08 * top + 0.2),
            "WS_40m_Avg": top * 0.5**0.14,
            "WS_40m_Std": 0.08 * top + 0.2,
            "WD_78m_Avg": (world["direction"].to_numpy().repeat(6) + 3 * rng.normal(size=count))
            % 360,
        }
    )
    head = f'"TOA5","synthetic"\n{",".join(table.columns)}\n'
    head += "TS,RN,m/s,m/s,m/s,m/s,Deg\n,,Avg,Std,Avg,Std,WVc\n"
    path.write_text(
        head + table.to_csv(index=False, header=False, float_format="%.2f"), encoding="utf-8"
    )


def _regd(path: Path, year: int) -> None:
    """Two days of a fast, energy-neutral signal, a column per day."""
    rng = np.random.default_rng(SEED + 2)
    clock = [f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in range(0, 86_400, 2)]
    days = {
        day: np.clip(0.55 * red_noise(rng, len(clock), 60), -1, 1)
        for day in (f"3/17/{year}", f"3/18/{year}")
    }
    pd.DataFrame(days, clock).to_csv(path, float_format="%.5f")
