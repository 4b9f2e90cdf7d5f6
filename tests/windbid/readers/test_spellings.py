"""Random series, written in every way that people write time, read back exactly or refused."""

import numpy as np
import pandas as pd
import pytest

from windbid.days import instants
from windbid.errors import InputError
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.reading import read_source

ZONES = ["UTC", "Europe/Copenhagen", "Europe/London", "Europe/Helsinki", "America/New_York"]
CHANGES = {
    "Europe": ["2025-03-30", "2025-10-26"],
    "America": ["2025-03-09", "2025-11-02"],
    "UTC": ["2025-06-13"],
}
DAY_FORMATS = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%b %d %Y"]
UNITS = {
    "Power (MW)": 1,
    "Power (kW)": 1e3,
    "Energy (MWh)": 1,
    "Energy (kWh)": 1e3,
    "Energy (Wh)": 1e6,
}


def spellings(start, end, day, zone):
    """Each one's columns, and the options that it needs beside the zone."""
    stamp, length = f"{day} %H:%M", end - start
    midnight = start.normalize()
    wall, by_old_clock = start.tz_localize(None), start.tz_localize(None) + length
    number = (start - midnight) // length + 1
    date, clock, ends = start.strftime(day), start.strftime("%H:%M"), {"stamps": "end"}
    late = pd.to_timedelta(np.arange(len(start)) % 7, "s")
    found = {
        "unix": ({"timestamp": start.as_unit("s").asi8}, {}),
        "unix in ms": ({"timestamp": start.as_unit("ms").asi8}, {}),
        "iso": ({"time": [each.isoformat() for each in start]}, {}),
        "wall": ({"time": start.strftime(stamp)}, {}),
        "zone in the heading": ({f"Time ({zone})": start.strftime(stamp)}, {"timezone": None}),
        "late": ({"time": (wall + late).strftime(f"{stamp}:%S")}, {}),
        "date and time": ({"Date": date, "Time": clock}, {}),
        "offset in the time": (
            {"Date": date, "Time": [each.isoformat()[11:] for each in start]},
            {},
        ),
        "date and range": ({"Date": date, "Time": clock + "-" + end.strftime("%H:%M")}, {}),
        "date and wall range": (
            {"Date": date, "Time": clock + " - " + by_old_clock.strftime("%H:%M")},
            {},
        ),
        "range": ({"Interval": start.strftime(stamp) + " - " + end.strftime(stamp)}, {}),
        "range with one date": ({"time": start.strftime(stamp) + "-" + end.strftime("%H:%M")}, {}),
        "start and end": ({"start": start.strftime(stamp), "end": end.strftime(stamp)}, {}),
        "end by the new clock": ({"time": end.strftime(stamp)}, ends),
        "end by the old clock": ({"time": by_old_clock.strftime(stamp)}, ends),
        "end in the heading": ({"Interval End": end.strftime(stamp)}, {}),
        "period number": ({"Date": date, "Period": number}, {}),
        "compact": ({"time": start.strftime("%Y%m%d%H%M")}, {}),
        "parts": (
            {
                "Year": start.year,
                "Month": start.month,
                "Day": start.day,
                "Hour": start.hour,
                "Minute": start.minute,
            },
            {},
        ),
    }
    if length[0] == pd.Timedelta(hours=1):
        found |= {
            "hour": ({"Date": date, "Hour": start.hour}, {}),
            "hour ending": ({"Date": date, "Hour Ending": start.hour + 1}, {}),
            "hour from 1": ({"Date": date, "Hour": start.hour + 1}, {}),
            "hour counted through": ({"Date": date, "Hour": number}, {}),
            "hour range": (
                {"Date": date, "Hours": start.strftime("%H - ") + by_old_clock.strftime("%H")},
                {},
            ),
            "compact hour": ({"date": start.strftime("%Y%m%d%H")}, {}),
        }
    return found


def cases(zone, minutes, rng):
    for change in CHANGES[zone.partition("/")[0]]:
        first = pd.Timestamp(change) - pd.Timedelta(days=1)
        edges = pd.date_range(first, first + pd.Timedelta(days=3), freq=f"{minutes}min", tz=zone)
        for gaps in (0, 0.15):
            kept = rng.random(len(edges) - 1) >= gaps
            start, end = edges[:-1][kept], edges[1:][kept]
            written = spellings(start, end, str(rng.choice(DAY_FORMATS)), zone)
            for name, (columns, options) in written.items():
                yield (
                    f"{name}, {change}, gaps {gaps}",
                    start,
                    end,
                    columns,
                    {"timezone": zone} | options,
                    gaps,
                )


@pytest.mark.parametrize("minutes", [10, 15, 30, 60])
@pytest.mark.parametrize("zone", ZONES)
def test_a_series_reads_back_exactly_or_says_what_it_left_out(zone, minutes):
    rng, refused, count = np.random.default_rng([minutes, *zone.encode()]), [], 0
    for label, start, end, columns, options, gaps in cases(zone, minutes, rng):
        heading, power_mw = str(rng.choice(list(UNITS))), rng.integers(1, 400, len(start)) * 0.6
        value = power_mw * UNITS[heading] * (minutes / 60 if "Energy" in heading else 1)
        rows = pd.DataFrame(
            {name: np.asarray(cells) for name, cells in columns.items()} | {heading: value.round(6)}
        )
        text = rows[:: rng.choice([1, -1])].to_csv(index=False, float_format="%.4f")
        count += 1
        try:
            reading = read_source("production", text.encode(), "file.csv", [ReadOptions(**options)])
        except InputError as error:
            assert gaps, f"{label}: {error}"
            refused.append(f"{label}: {error}")
            continue
        (channel,) = reading.channels
        truth = dict(zip(zip(instants(start), instants(end), strict=True), power_mw, strict=True))
        got = dict(zip(zip(channel.start, channel.end, strict=True), channel.value, strict=True))
        assert got == pytest.approx({period: truth.get(period) for period in got}, abs=1e-3), label
        assert len(got) + reading.left_out == len(truth), label
        assert gaps or not reading.left_out, label
    assert len(refused) <= count / 20, refused
