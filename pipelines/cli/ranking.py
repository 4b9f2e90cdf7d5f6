"""What a run prints when it is done."""

from pipelines.output import print_table, say
from resources.home import Home
from resources.lake.archive import query


def print_ranking(home: Home) -> None:
    ranking = query(
        home.lake,
        "SELECT portfolio, rank, strategy, days, last_day, revenue, currency, gain_pct, "
        "reserve_failure_rate, basis, note FROM strategy_evaluations ORDER BY portfolio, rank, strategy",
    )
    if len(ranking):
        print_table(ranking.drop_columns("note"))
    notes = dict(zip(ranking["portfolio"].to_pylist(), ranking["note"].to_pylist(), strict=True))
    for portfolio, note in notes.items():
        if note:
            say(f"{portfolio}: {note}")
