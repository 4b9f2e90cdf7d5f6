"""A backfill that is killed or runs out of disk, and is resumed, beside one that was never interrupted.

With a folder on a small file system of its own as argument, that is filled in place of the kills.
"""

import random
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from benchmarks.measuring import DATA
from pipelines.examples.homes import write_home
from resources.home import Home
from resources.lake.archive import query
from windbid.sources import SOURCES
from windbid.tables.registry import TABLES

KILLS = 20
FILLS = 8
LARGEST_DISK = 10**9
DAYS = "--from", "2017-01-01", "--to", "2017-01-21"
IN_PARTS = {*SOURCES, "forecast_models", "problems"}
"""These grow file by file or step by step. Each other table is written in one step."""
Contents = dict[str, tuple[int, int | None]]


def start(home: Home) -> subprocess.Popen[str]:
    command = [sys.executable, "-m", "pipelines", "run", "--home", str(home.path), *DAYS]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def contents(home: Home) -> Contents:
    """Hashing reads every row, so a torn file would show. Two tables hold the files' times.

    A resumed run has made more versions of the lake, so their numbers are left out.
    """
    columns = "COLUMNS(c -> c <> 'lake_version')"
    sql = " UNION ALL ".join(
        f"SELECT '{name}' AS name, count(*) AS n, sum(hash(t)) AS h FROM (SELECT {columns} FROM {name}) t"
        for name in set(TABLES) - {"input_files", "input_overlaps", "stamps"}
    )
    return {row["name"]: (row["n"], row["h"]) for row in query(home.lake, sql).to_pylist()}


def require_whole(home: Home, expected: Contents) -> None:
    for name, found in contents(home).items():
        assert name in IN_PARTS or found in ((0, None), expected[name]), name


def wait_for_writes(home: Home, process: subprocess.Popen[str], count: int) -> bool:
    """Until so many more data files have appeared, which is most often in mid-write."""
    wanted = len(list(home.lake.rglob("*.parquet"))) + count
    while len(list(home.lake.rglob("*.parquet"))) < wanted:
        try:
            process.wait(0.02)
            return False
        except subprocess.TimeoutExpired:
            continue
    return True


def kill_often(home: Home, expected: Contents, rng: random.Random) -> str:
    kills = 0
    while kills < KILLS and wait_for_writes(home, process := start(home), rng.randint(1, 4)):
        process.kill()
        process.communicate()
        kills += 1
        require_whole(home, expected)
    return f"{kills} kills"


def fill_often(home: Home, expected: Contents, rng: random.Random) -> str:
    """Another program takes all the room that is left, in the middle of a run."""
    filler, fills = home.path.parent / "filler", 0
    while fills < FILLS and wait_for_writes(home, process := start(home), rng.randint(2, 8)):
        with filler.open("wb", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(2**20))
        _, message = process.communicate()
        filler.unlink()
        assert process.returncode == 1 and "Traceback" not in message, message
        print(message.strip().splitlines()[-1], file=sys.stderr)
        fills += 1
        require_whole(home, expected)
    return f"{fills} full disks"


def main(small_disk: str | None = None) -> None:
    if small_disk and shutil.disk_usage(small_disk).total > LARGEST_DISK:
        raise SystemExit(f"{small_disk} is on a disk of over 1 GB, which this will not fill")
    with (
        tempfile.TemporaryDirectory() as here,
        tempfile.TemporaryDirectory(dir=small_disk) as there,
    ):
        whole, broken = Home(Path(here, "home")), Home(Path(there, "home"))
        for home in (whole, broken):
            write_home(home, "dk1", DATA)
        assert start(whole).wait() == 0
        expected = contents(whole)
        done = (fill_often if small_disk else kill_often)(broken, expected, random.Random(0))
        assert start(broken).wait() == 0
        assert contents(broken) == expected
    print(f"{done}: every table was whole each time, and the resumed run gave the same rows")


if __name__ == "__main__":
    main(*sys.argv[1:])
