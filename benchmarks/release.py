"""The CPU time of `windbid run` beside the release's, each on its own `no1` example and one worker.

With a benchmark's name and arguments, it runs that one and the release's own of that name.
The two run at the same time, so that both meet the same machine.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from benchmarks.measuring import DATA, RELEASE, released_code, usage_of

QUARTER = "2025-04-01", "2025-06-30"
NEXT_DAYS = "2025-07-01", "2025-07-02", "2025-07-03"
RUNS = 3


def ratio(homes: dict[Path, Path | None], first: str, last: str) -> float:
    """`homes` has each home's code: this checkout's, and then the release's."""

    def cpu_s(home: Path) -> float:
        days = "--from", first, "--to", last, "--workers", 1
        return usage_of("-m", "pipelines", "run", "--home", home, *days, code=homes[home]).cpu_s

    with ThreadPoolExecutor() as pool:
        ours_s, released_s = pool.map(cpu_s, homes)
    print(f"{first} to {last}: {ours_s:.1f} s beside {released_s:.1f} s", flush=True)
    return ours_s / released_s


def new_homes(folder: Path, release: Path) -> dict[Path, Path | None]:
    homes = {Path(tempfile.mkdtemp(dir=folder)): code for code in (None, release)}
    for home, code in homes.items():
        usage_of("-m", "pipelines", "init", home, "--example", "no1", "--data", DATA, code=code)
    return homes


def main(folder: Path) -> None:
    release = released_code(folder)
    pairs = [new_homes(folder, release) for _ in range(RUNS)]
    ratios = {
        "a quarter in a new home": [ratio(homes, *QUARTER) for homes in pairs],
        "the next day": [ratio(pairs[0], day, day) for day in NEXT_DAYS],
        "a day in a new home": [ratio(new_homes(folder, release), QUARTER[0], QUARTER[0])],
    }
    for work, found in ratios.items():
        print(f"{work}: {median(found):.2f} of {RELEASE}'s CPU time")


def both_benchmarks(folder: Path, name: str, *arguments: str) -> None:
    def output(code: Path | None) -> str:
        return usage_of("-m", f"benchmarks.{name}", *arguments, code=code).output

    with ThreadPoolExecutor() as pool:
        ours, released = pool.map(output, (None, released_code(folder)))
    print(f"This checkout:\n{ours}\n{RELEASE}:\n{released}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:]:
            both_benchmarks(Path(scratch), *sys.argv[1:])
        else:
            main(Path(scratch))
