"""How `co_optimised`'s time grows with days, scenarios and the check of orders, on `no1`'s spring."""

import tempfile
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from unittest.mock import patch

from benchmarks.measuring import DATA, best_seconds, in_new_process
from pipelines.examples.homes import write_home
from resources.home import Home
from resources.lake.archive import ReadOnlyLake
from resources.lake.backtest import Backtest
from resources.lake.inputs import Inputs
from windbid.days import days_between, today
from windbid.steps.trading_days import PortfolioDay
from windbid.strategies import co_optimised

FIRST = date(2025, 4, 1)
DAYS, SCENARIOS = (10, 40), (120, 480)


def bidding_seconds(home: Home, days: int, scenarios: int) -> float:
    settings = home.settings().with_only({("no1", "co_optimised")})
    span = days_between(FIRST, FIRST + timedelta(days - 1))
    with closing(ReadOnlyLake(home.lake)) as lake, patch.object(co_optimised, "DRAWS", scenarios):
        return best_seconds(Backtest(Inputs(home, settings, lake, span, today(), "")).trade, 2)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_home(home := Home(Path(folder)), "no1", DATA)
        in_new_process(
            "pipelines",
            "run",
            "--home",
            folder,
            "--from",
            FIRST,
            "--to",
            FIRST + timedelta(DAYS[1] - 1),
        )
        base_s = bidding_seconds(home, DAYS[0], SCENARIOS[0])
        print(f"{DAYS[0]} days of {SCENARIOS[0]} scenarios: {base_s:.2f} s")
        for days, scenarios in ((DAYS[1], SCENARIOS[0]), (DAYS[0], SCENARIOS[1])):
            print(
                f"{days} days of {scenarios}: {bidding_seconds(home, days, scenarios) / base_s:.1f} times"
            )
        trade = PortfolioDay.trade
        with patch.object(PortfolioDay, "trade", lambda *given: trade(*given[:4])):
            unchecked_s = bidding_seconds(home, DAYS[0], SCENARIOS[0])
        print(f"without the check of orders: {unchecked_s / base_s:.2f} times")


if __name__ == "__main__":
    main()
