"""Ingesting fast series beside DuckDB's bare read, and how ingestion grows with the inbox."""

import sys
import tempfile
import time
from contextlib import closing
from datetime import date, timedelta
from functools import partial
from itertools import count, pairwise
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from benchmarks.measuring import best_seconds, in_new_process
from pipelines.examples.homes import lay_out
from resources.home import Home
from resources.inbox.ingestion import ingest
from resources.lake.store import Lake
from windbid.readers.reading import read_source

SETTINGS = '[[files]]\nsource = "met_mast"\ntimezone = "UTC"\n'
REPEATS = 7


def write_regd(path: Path) -> None:
    """31 synthetic days in PJM's layout."""
    clock = [f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in range(0, 86_400, 2)]
    signal = np.random.default_rng(0).uniform(-1, 1, (len(clock), 31))
    pd.DataFrame(signal, clock, [f"7/{day}/2020" for day in range(1, 32)]).to_csv(
        path, float_format="%.6f"
    )


def write_mast(path: Path, day: date = date(2020, 7, 1)) -> None:
    """One synthetic day of two cups and a vane at 4 Hz, as TOA5."""
    rng, rows = np.random.default_rng(day.toordinal()), 4 * 86_400
    table = pd.DataFrame(
        {"TIMESTAMP": pd.date_range(day, periods=rows, freq="250ms"), "RECORD": range(rows)}
    )
    for name, mean, spread in (("WS_80m", 9, 1), ("WS_60m", 8, 1), ("WD_78m", 200, 10)):
        table[name] = rng.normal(mean, spread, rows).round(2)
    head = f"TOA5,synthetic\n{','.join(table.columns)}\nTS,RN,m/s,m/s,Deg\n,,Smp,Smp,Smp\n"
    path.write_text(head + table.to_csv(index=False, header=False))


def timed_ingest(home: Home, source: str) -> float:
    """From the file on disk to its commit, with the lake already open."""
    with closing(Lake(home.lake)) as lake:
        settings, began = home.settings(), time.perf_counter()
        intake = ingest(home, lake, settings, source, "benchmark")
        assert not intake.refused, intake.refused
        return time.perf_counter() - began


def beside_duckdb(folder: Path) -> None:
    homes = (Home(folder / f"home{n}") for n in count())
    cases = (
        ("regd_signal", write_regd, ""),
        ("met_mast", write_mast, ", skip = 4, header = false"),
    )
    for source, write, options in cases:
        write(file := folder / f"{source}.csv")
        read = f"CREATE OR REPLACE TABLE bare AS FROM read_csv('{file}'{options})"
        connection = duckdb.connect()
        bare_s = best_seconds(lambda: connection.execute(read), REPEATS)  # noqa: B023
        times = []
        for _, home in zip(range(REPEATS), homes, strict=False):
            lay_out(home, SETTINGS)
            Lake(home.lake).close()  # making its tables is no part of an ingestion
            (home.inbox(source) / file.name).hardlink_to(file)
            times.append(timed_ingest(home, source))
        print(
            f"{source}: DuckDB {bare_s:.3f} s, windbid {min(times):.3f} s, {min(times) / bare_s:.1f} times"
        )


def growth(folder: Path) -> None:
    results = []
    for files in (3, 30):
        lay_out(home := Home(folder / f"files{files}"), SETTINGS)
        for n in range(files):
            write_mast(home.inbox("met_mast") / f"day{n}.dat", date(2020, 7, 1) + timedelta(days=n))
        _, peak_gb, output = in_new_process("benchmarks.ingestion", home.path)
        results.append(float(output))
        again_s = timed_ingest(home, "met_mast")
        print(
            f"{files} mast days: {results[-1]:.2f} s, {peak_gb:.2f} GB; unchanged {again_s:.2f} s"
        )
    print(f"ten times the files take {results[1] / results[0]:.1f} times as long")


def xml_growth() -> None:
    """Synthetic day-ahead prices, a series of 96 points for each day."""

    def document(days: int) -> bytes:
        points = "".join(
            f"<Point><position>{n}</position><price.amount>{n}.5</price.amount></Point>"
            for n in range(1, 97)
        )
        edges = pd.date_range("2020-01-01", periods=days + 1).strftime("%Y-%m-%dT00:00Z")
        series = "".join(
            "<TimeSeries><in_Domain.mRID>10YFI-1--------U</in_Domain.mRID>"
            "<currency_Unit.name>EUR</currency_Unit.name><curveType>A03</curveType><Period>"
            f"<timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
            f"<resolution>PT15M</resolution>{points}</Period></TimeSeries>\n"
            for start, end in pairwise(edges)
        )
        return f"<Publication_MarketDocument><type>A44</type>{series}</Publication_MarketDocument>".encode()

    small_s, large_s = (
        best_seconds(partial(read_source, "entsoe", document(days), "prices.xml"), REPEATS)
        for days in (100, 1000)
    )
    print(
        f"XML of 100 days {small_s:.2f} s, of 1,000 days {large_s:.2f} s, {large_s / small_s:.1f} times"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        print(timed_ingest(Home(Path(sys.argv[1])), "met_mast"))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            beside_duckdb(Path(scratch))
            growth(Path(scratch))
        xml_growth()
