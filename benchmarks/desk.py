"""From news to new orders at the desk, beside a re-bid run of the release db3cacd. Synthetic files.

`python -m benchmarks.desk [PORTFOLIOS]` times the news, and with `memory` it replays a week.
"""

import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from datetime import date, timedelta
from datetime import time as clock
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.measuring import RELEASE, released_code, usage_of
from pipelines.desk.desk import Desk
from pipelines.desk.entering import outage_entry
from pipelines.desk.replaying import Pace, Replay
from pipelines.desk.serving import serve
from pipelines.examples.homes import lay_out
from resources.desk.lease import lease
from resources.files import write_whole
from resources.home import Home
from resources.lake.store import Lake
from windbid import days
from windbid.documents.options import Cim
from windbid.documents.orders import Bid
from windbid.documents.simulated_replies import SimulatedOperator

REBID = """
import datetime, sys
from pipelines.graph.jobs import Runner
from resources.home import Home
failures = Runner(Home.find(sys.argv[1])).run("rebid", [datetime.date.fromisoformat(sys.argv[2])])
sys.exit("; ".join(failures) or 0)
"""
HISTORY_DAYS, REPEATS = 365, 5
SERIES = {
    **dict.fromkeys(("day_ahead_price", "imbalance_price", "intraday_price"), "EUR/MWh"),
    "down_regulation_price": "EUR/MWh",
    "down_regulation_volume": "MW",
    "mfrr_down_capacity_price": "EUR/MW/h",
}
PORTFOLIO = """
[portfolios.p{n}]
market = "no1"
products = ["mfrr_down"]
strategies = ["co_optimised"]
storage = {{ power_mw = 10, energy_mwh = 20 }}
sites.farm{n}.capacity_mw = 50
submission.nord_pool = {{ portfolio = "P{n}", auctions.day_ahead = "DA" }}
submission.cim = {{ party = "99999", resource = "R{n}" }}
"""


def synthetic_home(path: Path, portfolios: int, day: date, metered_until: int) -> Home:
    """Wind and a battery in NO1, with a year of quarter-hours."""
    columns = ", ".join(
        f'{{ column = "{n}", series = "{n}", unit = "{u}" }}' for n, u in SERIES.items()
    )
    files = f'files = [{{ source = "nord_pool", area = "NO1", columns = [{columns}] }}]\n'
    lay_out(home := Home(path), files + "".join(PORTFOLIO.format(n=n) for n in range(portfolios)))
    rng = np.random.default_rng(0)
    times = pd.date_range(day - timedelta(HISTORY_DAYS), day + timedelta(2), freq="15min", tz="UTC")
    count, is_past = len(times), days.instants(times) < metered_until
    spot = 50 + 25 * np.sin(times.hour.to_numpy() * np.pi / 6) + rng.normal(0, 4, count)
    is_called, past = rng.random(count) < 0.2, np.where(is_past, 1, np.nan)
    prices = [
        spot,
        (spot + rng.normal(0, 15, count)) * past,
        (spot + rng.normal(0, 3, count)) * past,
    ]
    prices += [
        (spot - 60 * is_called) * past,
        200 * is_called * past,
        rng.uniform(4, 12, count // 4 + 1).repeat(4)[:count],
    ]
    tables = {"nord_pool/prices.csv": pd.DataFrame(dict(zip(SERIES, prices, strict=True)), times)}
    issued = times.tz_convert("CET").normalize() - pd.Timedelta(hours=19)
    for n in range(portfolios):
        forecast_mw = 28 + 15 * np.sin(np.arange(count) / 37 + n)
        power_mw = (forecast_mw + np.convolve(rng.normal(0, 1, count), np.ones(20), "same")).clip(
            0, 50
        )
        tables[f"production/farm{n}/meter.csv"] = pd.DataFrame({"power_mw": power_mw}, times)[
            is_past
        ]
        tables[f"production/farm{n}/forecast.csv"] = pd.DataFrame(
            {"issued_at": issued, "forecast_mw": forecast_mw}, times
        )
    for name, rows in tables.items():
        write_whole(
            home.path / "inbox" / name,
            rows.to_csv(index_label="time", float_format="%.2f").encode(),
        )
    return home


def reading(home: Home, sites: range, number: int, now: int) -> None:
    """A new meter reading of the last quarter-hour."""
    end = now // (15 * days.MINUTE) * 15 * days.MINUTE
    times = ",".join(
        each.isoformat() for each in days.stamps(np.array([end - 15 * days.MINUTE, end]))
    )
    for n in sites:
        content = f"start,end,power_mw\n{times},{10 + 6 * number}\n"
        write_whole(home.inbox("production") / f"farm{n}" / "latest.csv", content.encode())


def released_rebid_s(folder: Path, portfolios: int) -> float:
    """Its job `rebid` in a new process, as the daemon starts it, after a new meter reading of each farm."""
    code = released_code(folder)
    today, now = days.today(), days.now()
    home = synthetic_home(folder / "released", portfolios, today, now - days.HOUR)

    usage_of("-m", "pipelines", "run", "--home", home.path, "--from", today, code=code)
    runs = []
    for number in range(3):
        reading(home, range(portfolios), number, now)
        runs.append(usage_of("-c", REBID, home.path, today, code=code))
    seconds, peak_gb = statistics.median(r.seconds for r in runs), max(r.peak_gb for r in runs)
    print(
        f"{portfolios} portfolio(s): a re-bid run of {RELEASE}: {seconds:.1f} s, {peak_gb:.2f} GB"
    )
    return seconds


def seconds_until(is_done: Callable[[], object]) -> float:
    began = time.perf_counter()
    while not is_done():
        time.sleep(0.005)
    return time.perf_counter() - began


def desk_seconds(folder: Path, portfolios: int) -> dict[str, float]:
    """At 13:35, from a file in the inbox to new orders in the journal, and their documents."""
    today = days.today()
    now = [days.instant_of(today - timedelta(1), clock(7))]
    home = synthetic_home(folder / "desk", portfolios, today, days.instant_of(today, clock(13, 15)))
    with lease(home), days.simulated_clock(lambda: now[0]):
        desk = Desk(home, lambda _: None, replayed=[today])
        for day, hour in (
            (today - timedelta(1), clock(7)),
            (today - timedelta(1), clock(22)),
            (today, clock(13, 35)),
        ):
            now[0] = days.instant_of(day, hour)
            while desk.step():
                pass

        def outage(number: int) -> None:
            entry = outage_entry(
                "p0", "farm0", f"{today}T13:30", f"{today}T20:00", 5 + number, desk.settings
            )
            write_whole(home.path / entry.path, entry.content)

        news: dict[str, Callable[[int], None]] = {
            "a meter reading of one farm": lambda n: reading(home, range(1), n, now[0]),
            "a meter reading of every farm": lambda n: reading(
                home, range(portfolios), n + 0.5, now[0]
            ),
            "an outage": outage,
        }
        found = {
            name: statistics.median(_answer_s(desk, tell, n, now) for n in range(REPEATS))
            for name, tell in news.items()
        }
        return found | {
            "an activation, during a solve and with the lake locked": _response_s(desk, outage)
        }


def _answer_s(desk: Desk, tell: Callable[[int], None], number: int, now: list[int]) -> float:
    now[0] += 2 * days.SECOND
    plans, revisions = desk.plans_made, desk.current_planner().tables.copy.count("order_record")
    tell(number)
    stepping = threading.Thread(target=desk.step)
    stepping.start()
    seconds = seconds_until(lambda: desk.plans_made > plans or not stepping.is_alive())
    stepping.join()
    if desk.current_planner().tables.copy.count("order_record") == revisions:
        raise SystemExit(f"the news changed no order: {desk.all_alerts()}")
    return seconds


def _response_s(desk: Desk, outage: Callable[[int], None]) -> float:
    operator, stop, times = (
        SimulatedOperator(Cim(party="99999", resource="R0"), "NO1"),
        threading.Event(),
        [],
    )
    start = days.now() // days.HOUR * days.HOUR + days.HOUR
    serving = threading.Thread(target=serve, args=(desk, stop))
    with (lake := Lake(desk.home.lake)).locked():
        serving.start()
        for number in range(REPEATS):
            outage(20 + number)
            time.sleep(0.3)
            order = operator.activation(
                f"o{number}", [Bid(start, start + days.HOUR // 4, 1, 0, 0, "b")], "down", start
            )
            write_whole(desk.home.inbox("results") / "p0" / f"{number}.xml", order)
            times.append(
                seconds_until(lambda n=number: len(list(desk.home.out.rglob("response_*"))) > n)
            )
        stop.set()
    serving.join()
    lake.close()
    return statistics.median(times)


def memory(folder: Path) -> None:
    last = days.today() - timedelta(3)
    home = synthetic_home(folder / "home", 1, last + timedelta(1), days.END_OF_TIME)
    replay, peak_gb = (
        Replay(home, Home(folder / "copy"), last - timedelta(6), last, 0, lambda _: None),
        {},
    )

    def note(now: int, _: float) -> None:
        day = days.day_at(now)
        peak_gb[day] = max(peak_gb.get(day, 0), psutil.Process().memory_info().rss / 1e9)

    with replay.opened() as desk:
        replay.play(desk, Pace(), note)
    print(
        "The most memory on each day, in GB:",
        ", ".join(f"{each:.2f}" for each in list(peak_gb.values())[1:]),
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if sys.argv[1:] == ["memory"]:
            released_rebid_s(Path(folder), 1)
            return memory(Path(folder))
        portfolios = int(sys.argv[1]) if sys.argv[1:] else 1
        released_s = released_rebid_s(Path(folder), portfolios)
        for news, seconds in desk_seconds(Path(folder), portfolios).items():
            print(f"{news}: {seconds:.2f} s, {seconds / released_s:.3f} times as long")
    return None


if __name__ == "__main__":
    main()
