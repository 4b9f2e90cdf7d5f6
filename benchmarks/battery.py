"""A battery's year in every auction beside the empty graphs, and six sizes beside that backfill.

The release has no battery on its own, so its empty graph is that of the `dk1` year.
"""

import tempfile
from datetime import date
from pathlib import Path

from benchmarks.measuring import RELEASE, released_code
from benchmarks.year import backfill, command, released_empty_s

EXAMPLE, WORKERS = "de-battery", 2

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        home, year_s = backfill(Path(folder), EXAMPLE, WORKERS, ["co_optimised"])
        year = date(2017, 1, 1), date(2017, 12, 31)
        empty_s = released_empty_s(Path(folder), released_code(Path(folder)), "dk1", WORKERS, year)
        print(f"{year_s / empty_s:.2f} times the {empty_s:.1f} s of {RELEASE}'s empty graph")
        sizes = "--power", "5,10", "--hours", "1,2,4"
        seconds, _, table = command("size", home, EXAMPLE, WORKERS, *sizes)
        print(f"six sizes: {seconds:.1f} s, {seconds / year_s:.2f} times the backfill\n{table}")
