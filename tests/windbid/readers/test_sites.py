"""Lidars, loggers, turbines' exports and gridded weather, on made-up values."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray

from tests.support.helpers import read, utc
from windbid.readers.parsing.sensors import height_m
from windbid.settings.home import parse_settings
from windbid.steps.wind_forecasts import gather_wind_forecasts


def winds(rows):
    return rows.groupby(["area", "series"])["value"].mean().round(6).to_dict()


def test_of_a_windcube_only_the_horizontal_wind_is_a_speed():
    names = "Wind Speed", "Wind Speed Dispersion", "Z-wind", "Z-wind Dispersion", "Dopp Spect Broad"
    head = [
        "Timestamp (end of interval)",
        *(f"70m {name} (m/s)" for name in names),
        "70m Wind Direction (°)",
    ]
    body = "".join(f"2024/05/06 10:{m}\t8.1\t0.7\t-0.2\t0.3\t1.1\t250.5\n" for m in (10, 20))
    rows = read("met_mast", "HeaderSize=2\ntimezone=UTC+2\n" + "\t".join(head) + "\n" + body)
    assert winds(rows) == {
        ("70m Wind Direction", "wind_direction"): 250.5,
        ("70m Wind Speed", "wind_speed"): 8.1,
        ("70m Wind Speed", "wind_speed_std"): 0.7,
    }
    assert rows["start_utc"].min() == utc("2024-05-06 08:00")


def test_a_zephir_gives_each_heights_speed_deviation_and_direction():
    names = "Horizontal Wind Speed", "Horizontal Wind Speed Std. Dev.", "Vertical Wind Speed"
    head = [
        "Reference",
        "Time and Date",
        "Timestamp (s)",
        *(f"{name} (m/s) at 91m" for name in names),
    ]
    text = (
        "Unit: 1,Time sync: UTC +1 hrs,Time stamps indicate the beginning of the averaging period\n"
    )
    text += ",".join([*head, "Wind Direction (deg) at 91m"]) + "\n"
    text += "1,06/05/2024 10:00:00,768304800,8.5,0.9,0.1,181\n"
    text += "2,06/05/2024 10:10:00,768305400,9999,9998,0.1,181\n"
    rows = read("met_mast", text)
    assert winds(rows) == {
        ("Horizontal Wind Speed at 91m", "wind_speed"): 8.5,
        ("Horizontal Wind Speed at 91m", "wind_speed_std"): 0.9,
        ("Wind Direction at 91m", "wind_direction"): 181,
    }
    assert rows["start_utc"].min() == utc("2024-05-06 09:00")
    assert {height_m(name) for name in rows["area"]} == {91}


def test_a_logr_takes_its_sensors_kinds_and_heights_from_its_list():
    listed = [(1, "Vane 47m", "0.00"), (2, "Sun azimuth", "0.00"), (7, "Cup", "49.5")]
    text = "".join(
        f"Channel:\t{n}\nDescription:\t{what}\nHeight:\t{height}\n\n" for n, what, height in listed
    )
    text += "Timestamp\tCh1_Avg_deg\tCh1_Min_deg\tCh2_Avg_Degrees\tCh7_Avg_m/s\tCh7_SD_m/s\n"
    text += "".join(f"2025-06-16T05:{m}0:00Z\t99.5\t0.0\t12.5\t6.5\t0.5\n" for m in (0, 1))
    assert winds(read("met_mast", text)) == {
        ("Ch1_47m", "wind_direction"): 99.5,
        ("Ch7_49.5m", "wind_speed"): 6.5,
        ("Ch7_49.5m", "wind_speed_std"): 0.5,
    }


def test_two_models_in_one_reply_are_two_areas_and_unix_time_ignores_the_offset():
    speeds = {
        f"wind_speed_100m_{model}": [speed, speed]
        for model, speed in (("gfs", 18), ("icon_d2", 36))
    }
    reply = {
        "utc_offset_seconds": 7200,
        "hourly_units": dict.fromkeys(speeds, "km/h"),
        "hourly": {"time": [1750000000 // 3600 * 3600 + 3600 * n for n in (0, 1)], **speeds},
    }
    rows = read("weather", json.dumps(reply), area="a")
    assert winds(rows) == {("a/gfs", "wind_speed"): 5, ("a/icon_d2", "wind_speed"): 10}
    assert rows["start_utc"][0] == utc("2025-06-15 15:00")


def grid(engine):
    """Two runs of three hours at two points. The wind is westerly, and stronger in the north."""
    runs, steps = (
        pd.to_datetime(["2025-02-03 00:00", "2025-02-03 12:00"]),
        pd.to_timedelta([24, 25, 26], "h"),
    )
    east = xarray.DataArray(
        np.broadcast_to(np.float32([[6.1], [8.1]]), (2, 3, 2, 1)),
        {"time": runs, "step": steps, "latitude": [55.0, 55.25], "longitude": [8.5]},
        attrs={"units": "m s**-1"},
    )
    whole = xarray.Dataset({"u100": east, "v100": east.copy(data=0 * east), "t2m": east})
    return bytes(
        whole.assign_coords(valid_time=whole["time"] + whole["step"]).to_netcdf(engine=engine)
    )


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_netcdf_grid_gives_each_point_and_run_and_a_site_takes_the_nearest_or_their_mean(engine):
    rows = read("weather", grid(engine), area="a").assign(file="")
    assert winds(rows[rows["series"] == "wind_speed"]) == {
        ("a/55,8.5", "wind_speed"): 6.1,
        ("a/55.25,8.5", "wind_speed"): 8.1,
    }
    assert rows["start_utc"].min() == utc("2025-02-04")
    assert set(rows["known_at"]) == {utc("2025-02-03 08:00"), utc("2025-02-03 20:00")}
    for place, speed_ms in (("", 7.1), (", latitude = 55.2, longitude = 8.4", 8.1)):
        settings = parse_settings(
            f'portfolios.p = {{ market = "dk1", sites.a = {{ capacity_mw = 9{place} }} }}'
        )
        used = gather_wind_forecasts(settings.portfolios, lambda *_: rows)
        assert used.groupby("series")["value"].mean().tolist() == pytest.approx([270, speed_ms])
        assert len(used) == 12


def test_heights_in_rows_and_runs_in_a_column_are_kept_apart():
    rows = pd.DataFrame(
        [
            (f"2025-02-03T{run:02}:00Z", f"2025-02-04T0{hour}:00Z", height, height / 10 + run)
            for run in (0, 6)
            for hour in (0, 1)
            for height in (10, 100)
        ],
        columns=["ref_datetime", "valid_datetime", "height", "WindSpeed"],
    )
    found = read("weather", rows.to_csv(index=False))
    assert found.groupby("series")["value"].agg(list).to_dict() == {
        "wind_speed": [10, 10, 16, 16],
        "wind_speed_10m": [1, 1, 7, 7],
    }
