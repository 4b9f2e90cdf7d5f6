"""Made-up prices, forecasts and meter readings in plain tables, for homes with any market."""

from datetime import timedelta

import pandas as pd

ZONE = "Europe/Berlin"


def hours_until(day, days_before):
    first, end = day - timedelta(days_before), day + timedelta(1)
    return pd.date_range(first, end, freq="h", tz=ZONE, inclusive="left").tz_convert("UTC")


def delivery_days(times, zone=ZONE):
    return pd.DatetimeIndex(times).tz_convert(zone).date


def on_the_eve(times, clock, day_zone=ZONE):
    """That time of day, in CET, on the day before each delivery day."""
    eves = [f"{day - timedelta(1)} {clock}" for day in delivery_days(times, day_zone)]
    return pd.DatetimeIndex(eves, tz=ZONE).tz_convert("UTC")


def write_table(home, source, name, rows):
    (file := home.inbox(source) / name).parent.mkdir(parents=True, exist_ok=True)
    rows.to_csv(file, index=False)


def write_site(home, site, meter_mw, issues, day_zone=ZONE):
    """`issues` maps a time of day on the eve to the forecast that is issued then."""
    times = meter_mw.index
    write_table(
        home, "production", f"{site}/meter.csv", pd.DataFrame({"time": times, "power_mw": meter_mw})
    )
    parts = [
        pd.DataFrame(
            {"time": times, "issued_at": on_the_eve(times, clock, day_zone), "forecast_mw": mw}
        )
        for clock, mw in issues.items()
    ]
    write_table(home, "production", f"{site}/forecast.csv", pd.concat(parts).dropna())


def price_rule(units, match="*", **options):
    """The `[[files]]` entry for a table with `time`, `zone` and a column for each series."""
    columns = ", ".join(
        f'{{ column = "{series}", series = "{series}", unit = "{unit}" }}'
        for series, unit in units.items()
    )
    more = "".join(f'{key} = "{value}"\n' for key, value in options.items())
    return (
        f'\n[[files]]\nsource = "nord_pool"\nmatch = "{match}"\ntime = "time"\narea_column = "zone"\n'
        f"{more}columns = [{columns}]\n"
    )
