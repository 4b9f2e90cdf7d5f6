"""An example's backfill beside the empty graph, and what an analyst does next beside that backfill.

For `dk1`, the release does the same on its own example.
`python -m benchmarks.year [EXAMPLE [WORKERS ...]]`, by default `dk1` on two workers.
The example's first portfolio gets every strategy that needs no storage.
"""

import json
import re
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path
from statistics import median

from benchmarks.measuring import DATA, RELEASE, in_new_process, released_code, usage_of
from pipelines.examples.homes import EXAMPLES
from resources.home import Home
from windbid.strategies import STRATEGIES

ADDED = '\n[strategies.added]\nkind = "proportional_reserve"\nshare = 0.05\n'
EVERY = [name for name in STRATEGIES if name != "storage_vpp"]
RUNS = 3
SHARES = ",".join(str(n / 50) for n in range(1, 21))


def span(home: Home, example: str) -> tuple[date, date]:
    """The example's days, but for the home's first week: some strategies need last week's prices."""
    first, last = map(date.fromisoformat, EXAMPLES[example].days.split()[1::2])
    return max(first, home.settings().first_day + timedelta(7)), last


def _new_home(folder: Path, example: str, strategies: list[str], code: Path | None = None) -> Home:
    home = Home(Path(tempfile.mkdtemp(dir=folder)))
    usage_of("-m", "pipelines", "init", home.path, "--example", example, "--data", DATA, code=code)
    every, text = f"strategies = {json.dumps(strategies)}", home.settings_file.read_text()
    home.settings_file.write_text(re.sub(r"strategies = \[[^]]*]", every, text, count=1))
    return home


def backfill(
    folder: Path, example: str, workers: int, strategies: list[str] = EVERY, runs: int = 1
) -> tuple[Home, float]:
    """The last run's home, and the median of the runs' seconds."""
    seconds, ratios = [], []
    for _ in range(runs):
        empty, full = (_new_home(folder, example, strategies) for _ in range(2))
        days = span(full, example)
        bare_s, _, _ = in_new_process("benchmarks.empty_graph", empty.path, *days, workers)
        real_s, real_gb, ranking = command("run", full, example, workers)
        seconds.append(real_s)
        ratios.append(real_s / bare_s)
        print(
            f"{workers} worker(s): {real_s:.1f} s and {real_gb:.2f} GB in the largest process, "
            f"{ratios[-1]:.2f} times the empty graph's {bare_s:.1f} s",
            flush=True,
        )
    print(f"{ranking}median: {median(seconds):.1f} s, {median(ratios):.2f} times", flush=True)
    return full, median(seconds)


def released_empty_s(
    folder: Path, code: Path, example: str, workers: int, days: tuple[date, date]
) -> float:
    """The release's own empty graph, which has a slower event log."""
    home = _new_home(folder, example, EVERY, code)
    return usage_of("-m", "benchmarks.empty_graph", home.path, *days, workers, code=code).seconds


def command(
    name: str, home: Home, example: str, workers: int, *more: str, code: Path | None = None
) -> tuple[float, float, str]:
    first, last = span(home, example)
    options = "--from", first, "--to", last, "--workers", workers, "--home", home.path
    return in_new_process("pipelines", name, *more, *options, code=code)


def experiments(
    home: Home, example: str, workers: int, first_s: float, code: Path | None = None
) -> None:
    def show(label: str, name: str, *more: str, runs: int = 1) -> None:
        used = (command(name, home, example, workers, *more, code=code) for _ in range(runs))
        seconds = median(each[0] for each in used)
        print(f"{label}: {seconds:.1f} s, {seconds / first_s:.3f} of the first run", flush=True)

    show("unchanged", "run")
    variants = "proportional_reserve", "--set", f"share={SHARES}"
    show("twenty variants", "compare", *variants, runs=1 if code else RUNS)
    text = home.settings_file.read_text().replace(
        '"point_forecast"', '"point_forecast", "added"', 1
    )
    home.settings_file.write_text(text + ADDED)
    show("one more strategy", "run")


def main(example: str = "dk1", *workers: str) -> None:
    first, *others = map(int, workers or ("2",))
    with tempfile.TemporaryDirectory() as name:
        code = released_code(folder := Path(name))
        home, first_s = backfill(folder, example, first, runs=RUNS)
        days = span(home, example)
        empty_s = median(released_empty_s(folder, code, example, first, days) for _ in range(RUNS))
        print(f"{first_s / empty_s:.2f} times the {empty_s:.1f} s of {RELEASE}'s empty graph")
        if example == "dk1":
            experiments(home, example, first, first_s)
            home = _new_home(folder, example, EVERY, code)
            released_s, peak_gb, _ = command("run", home, example, first, code=code)
            print(f"{RELEASE}: {released_s:.1f} s, {peak_gb:.2f} GB")
            experiments(home, example, first, released_s, code)
        for count in others:
            _, seconds = backfill(folder, example, count)
            print(f"{first} worker(s) are {seconds / first_s:.2f} times as fast as {count}")


if __name__ == "__main__":
    main(*sys.argv[1:])
