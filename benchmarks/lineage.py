"""`status` and `trace` on five years and a home after many re-bids, beside a new home of the release.

The files are synthetic. The argument is the number of re-bids, by default 200.
"""

import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import pandas as pd

from benchmarks.measuring import RELEASE, in_new_process, released_code
from benchmarks.morning import SETTINGS, deliver
from pipelines.examples.demo_world import hourly_world
from pipelines.examples.homes import lay_out
from pipelines.graph.jobs import Runner
from resources.home import Home
from windbid.days import today

TOMORROW, MIDNIGHT = today() + timedelta(1), pd.Timestamp(today(), tz="CET")
PLAIN = SETTINGS.replace('market = "dk1"', 'market = "dk1"\nstrategies = ["point_forecast"]')
RUN, QUERY = (
    ("run", "--force"),
    ("sql", "SELECT count(*) FROM forecast_quantiles JOIN bids USING (start_utc)"),
)


def seconds(home: Home, *arguments: object, code: Path | None = None) -> float:
    command = "pipelines", *arguments, "--home", home.path
    return min(in_new_process(*command, code=code)[0] for _ in range(3))


def backfilled(path: Path, days: int, code: Path | None = None) -> tuple[Home, pd.DataFrame]:
    lay_out(home := Home(path), PLAIN)
    deliver(home, world := hourly_world(TOMORROW - timedelta(days), TOMORROW), "history", MIDNIGHT)
    span = "--from", TOMORROW - timedelta(days - 14), "--to", TOMORROW
    in_new_process("pipelines", "run", "--home", home.path, *span, code=code)
    return home, world


def released(folder: Path) -> None:
    home, _ = backfilled(folder / "released", 30, code := released_code(folder))
    for work in (RUN, QUERY):
        print(f"{work[0]} in a new home of {RELEASE}: {seconds(home, *work, code=code):.1f} s")


def questions(folder: Path) -> None:
    home, _ = backfilled(folder / "five years", 5 * 365)
    run_s = seconds(home, *RUN)
    for asked in (("status",), ("trace", "settlements", TOMORROW - timedelta(30))):
        asked_s = seconds(home, *asked)
        print(
            f"{asked[0]}: {asked_s:.1f} s, {asked_s / run_s:.2f} of a one-day run's {run_s:.1f} s"
        )


def rebids(folder: Path, most: int) -> None:
    homes = {}
    for count in (10, most):
        homes[count], world = backfilled(folder / str(count), 30)
        homes[count].settings_file.write_text(f"keep_runs_days = 0\n{PLAIN}")
        runner = Runner(homes[count])
        for n in range(1, count + 1):
            news = world.iloc[-72:].copy()
            news["heath_forecast_mw"] *= 1 - n / 1000
            deliver(homes[count], news, "latest", MIDNIGHT)
            runner.run("rebid", [TOMORROW])
        in_new_process("pipelines", "upkeep", "--home", homes[count].path)
    for work in (RUN, QUERY):
        few_s, many_s = (seconds(home, *work) for home in homes.values())
        print(
            f"{work[0]} after {most} re-bids: {many_s:.1f} s, {many_s / few_s:.2f} times that after 10"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        questions(Path(name))
        released(Path(name))
        rebids(Path(name), int(sys.argv[1]) if sys.argv[1:] else 200)
