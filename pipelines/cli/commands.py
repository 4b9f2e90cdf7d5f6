"""The `windbid` command. Imports are inside the commands, so that each starts quickly."""

import io
import os
import sys
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from pipelines.cli import accounts, desk, halting, versions
from pipelines.cli.arguments import At, Day, First, HomeOption, Last, find_home, parse_day
from pipelines.cli.farms import calibrate, power
from pipelines.process import importing, tune_process
from windbid.errors import WindbidError

app = typer.Typer(
    help="Energy and reserve bids for wind farms, and what each way of bidding would have earned.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.command()
def demo(home: Annotated[Path, Option(help="Where to put the demo.")] = Path("demo-home")) -> None:
    """Write synthetic input files, run the whole graph on them and print the ranking."""
    from pipelines.examples.demo_files import write_demo
    from pipelines.output import say

    first, last = write_demo(find_home(home))
    say(f"Synthetic input files are in {home / 'inbox'}.")
    run(home, first, last)
    say(f"See the lineage with: windbid ui --home {home}")


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR")],
    example: Annotated[str | None, Option(help="An example to set up, such as dk1.")] = None,
    data: Annotated[Path | None, Option(help="The folder with the example's files.")] = None,
) -> None:
    """Write a new home with commented settings and an inbox."""
    from pipelines.examples.homes import write_home
    from pipelines.output import say

    say(write_home(find_home(folder), example, data))


@app.command()
def run(
    home: HomeOption = None,
    first: First = None,
    last: Last = None,
    force: Annotated[bool, Option("--force", help="Run days that are up to date too.")] = False,
    workers: Annotated[
        int | None,
        Option(min=1, help="How many runs of days go at once; by default one for each core."),
    ] = None,
    stale: Annotated[
        bool, Option("--stale", help="Run the days that `windbid status` lists, by default all.")
    ] = False,
) -> None:
    """Ingest, forecast, bid, settle and rank. Both days are included; tomorrow by default."""
    tune_process()
    with importing():
        from pipelines.cli.ranking import print_ranking
        from pipelines.output import progress_bar, say

        where = find_home(home)
        settings = where.settings()  # a bad setting is reported before Dagster is even imported
        from pipelines.cli.running import lake_to_run, run_days

    if stale:
        first, last = first or settings.first_day, last or settings.tomorrow() - timedelta(2)
    first = first or last or settings.tomorrow()
    last = last or first
    with lake_to_run(where, first, last) as lake:
        with progress_bar(str(first) if first == last else f"{first} to {last}") as progress:
            outcome = run_days(
                where,
                first,
                last,
                progress,
                force=force,
                workers=workers,
                only_stale=stale,
                lake=lake,
            )
        print_ranking(lake, settings, first, last)
    if where.report.exists():
        say(f"The report is {where.report}")
    for note in outcome.notes:
        say(note)
    if outcome.errors:
        raise WindbidError("\nerror: ".join(outcome.errors))


@app.command()
def report(
    day: Day = None,
    home: HomeOption = None,
    out: Annotated[Path | None, Option(help="The file; by default out/report.html.")] = None,
) -> None:
    """Write the HTML report from what has been run, and print its path."""
    from resources.lake.archive import existing_lake
    from resources.outbox.writing import write_report

    where = find_home(home)
    settings = where.settings()
    with closing(existing_lake(where.lake)) as lake:
        write_report(where, lake, settings, out or where.report, day)
    print(out or where.report)


@app.command()
def export(
    day: Day = None,
    home: HomeOption = None,
    formats: Annotated[
        list[str] | None,
        Option(
            "--format", help="csv, xlsx, parquet, nord-pool or cim; by default the first three."
        ),
    ] = None,
    portfolio: Annotated[str | None, Option(help="By default, each.")] = None,
    strategy: Annotated[
        str | None, Option(help="By default, each real one; for a market, the chosen one.")
    ] = None,
    out: Annotated[Path | None, Option(help="The folder; by default out/.")] = None,
    table: Annotated[str | None, Option(help="Write this table instead, in UTC.")] = None,
    first: First = None,
    last: Last = None,
    at: At = None,
) -> None:
    """Write a day's bids and schedules in the market's local time, and print the files' paths."""
    from pipelines.output import say
    from resources.lake.archive import ReadOnlyLake, existing_lake
    from resources.outbox.formats import FORMATS
    from resources.outbox.writing import export_day, export_table
    from resources.runs.staleness import stale_days, stale_notes

    where = find_home(home)
    if table:
        days, only = (first or day, last or day), {"portfolio": portfolio, "strategy": strategy}
        with closing(ReadOnlyLake(where.lake, at)) as stored:
            folder = out or where.out / "tables"
            print(*export_table(stored, table, days, only, formats or FORMATS, folder), sep="\n")
            stale = [] if at else stale_days(stored, where.settings())
        for name, note in stale_notes(stale, days[0] or date.min, days[1] or date.max).items():
            say(f"warning: {name}: {note}")
        return
    if first or last or at:
        raise WindbidError("--from, --to and --at go with --table")
    with closing(existing_lake(where.lake)) as lake:
        for path in export_day(where, lake, day, formats or FORMATS, portfolio, strategy, out, say):
            print(path)


@app.command()
def ui(home: HomeOption = None, port: Annotated[int, Option(min=1, max=65535)] = 3000) -> None:
    """Start the Dagster UI and daemon on loopback."""
    from pipelines.cli.serving import serve

    serve(find_home(home), port)


@app.command()
def worker(home: HomeOption = None) -> None:
    """Take runs from the cluster's queue, one at a time."""
    from pipelines.cli.serving import work

    work(find_home(home))


@app.command()
def read(
    source: Annotated[str, Argument(help="The source asset, such as nord_pool, or results.")],
    file: Path,
    home: HomeOption = None,
    timezone: Annotated[str | None, Option(help="The clock of stamps without an offset.")] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark.")] = None,
    encoding: Annotated[str | None, Option(help="The code page, if not Unicode.")] = None,
    unit: Annotated[str | None, Option(help="The unit of unlabelled speeds or power.")] = None,
    stamps: Annotated[
        str | None, Option(help="Whether stamps mark a period's start or end.")
    ] = None,
    period_minutes: Annotated[float | None, Option(help="The length of a period.")] = None,
    start: Annotated[str | None, Option(help="The moment that elapsed seconds count from.")] = None,
    area: Annotated[str | None, Option(help="The site or mast.")] = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet.")] = None,
    duplicates: Annotated[str | None, Option(help="first, last or refuse.")] = None,
    counter: Annotated[
        str | None, Option(help="Whether energy is a running total: true or false.")
    ] = None,
    time: Annotated[str | None, Option(help="The heading of the stamps.")] = None,
    issue_time: Annotated[str | None, Option(help="The heading of the issue times.")] = None,
    lead: Annotated[str | None, Option(help="The heading of the lead times.")] = None,
    area_column: Annotated[
        str | None, Option(help="The heading that names sites or turbines.")
    ] = None,
) -> None:
    """Print a file as it would be ingested. Needs no home, but uses a home's file rules."""
    given = {name: value for name, value in locals().items() if value is not None}
    from pipelines.cli.preview import print_file

    flags = {name: value for name, value in given.items() if name not in ("source", "file", "home")}
    print_file(source, file, find_home(home), flags, home_required=home is not None)


@app.command()
def fetch(
    source: Annotated[str | None, Argument(help="Only this source's feed.")] = None,
    home: HomeOption = None,
    first: First = None,
    last: Last = None,
) -> None:
    """Download from the feeds in the settings into the inbox; by default, last week to tomorrow."""
    from pipelines.output import say
    from resources.feeds.fetching import Downloader, recent_days
    from windbid.days import today

    downloader = Downloader(find_home(home), find_home(home).settings(), say)
    downloader.require_feed(source)
    week_ago, tomorrow = recent_days(today())
    downloads = downloader.fetch(first or min(week_ago, last or week_ago), last or tomorrow, source)
    if failed := sum(download.state == "failed" for download in downloads):
        raise WindbidError(f"{failed} of {len(downloads)} downloads failed")


app.command()(power)
app.command()(calibrate)


@app.command()
def sweep(
    day: Annotated[
        date, Argument(parser=parse_day, metavar="DAY", help="A day that has been run.")
    ],
    values: Annotated[str, Option(help="The values to try, such as 20,30,40.")],
    vary: Annotated[
        str, Option(help="energy_price, activation_price or penalty_factor.")
    ] = "energy_price",
    portfolio: Annotated[str | None, Option(help="By default the first.")] = None,
    strategy: Annotated[str | None, Option(help="By default the first of kind two_stage.")] = None,
    home: HomeOption = None,
) -> None:
    """Print the two-stage bids as a price or penalty varies: offer curves and sensitivities."""
    from pipelines.cli.studies import print_sweep

    print_sweep(find_home(home), day, vary, values, portfolio, strategy)


@app.command()
def compare(
    strategy: Annotated[str, Argument(help="A built-in strategy, or one named in the settings.")],
    first: Annotated[
        date, Option("--from", parser=parse_day, metavar="DAY", help="The first day.")
    ],
    last: Annotated[date, Option("--to", parser=parse_day, metavar="DAY", help="The last day.")],
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=V1,V2",
            help="An option, a term of the contract or a market's rule, and its values.",
        ),
    ] = None,
    portfolio: Annotated[
        str | None, Option(help="By default, the first with the strategy.")
    ] = None,
    choose_from: Annotated[
        date | None,
        Option(parser=parse_day, metavar="DAY", help="The first of earlier days to choose on."),
    ] = None,
    choose_to: Annotated[
        date | None, Option(parser=parse_day, metavar="DAY", help="Their last.")
    ] = None,
    workers: Annotated[int | None, Option(min=1, help="By default, one for each core.")] = None,
    home: HomeOption = None,
) -> None:
    """Rank variants of a strategy on days that have been run. Nothing is stored."""
    tune_process()
    from pipelines.cli.comparison import print_comparison

    earlier = choose_from, choose_to
    print_comparison(
        find_home(home), strategy, settings or [], (first, last), portfolio, earlier, workers
    )


@app.command()
def size(
    power: Annotated[str, Option(help="The powers to try, in MW, such as 5,10.")],
    hours: Annotated[str, Option(help="The durations to try, such as 1,2,4.")],
    first: Annotated[
        date, Option("--from", parser=parse_day, metavar="DAY", help="The first day.")
    ],
    last: Annotated[date, Option("--to", parser=parse_day, metavar="DAY", help="The last day.")],
    portfolio: Annotated[str | None, Option(help="By default, the first with storage.")] = None,
    cost_per_kw: Annotated[float, Option(help="What its power costs to build.")] = 150,
    cost_per_kwh: Annotated[float, Option(help="What its energy costs to build.")] = 200,
    upkeep_pct: Annotated[float, Option(help="Its yearly cost, as a share of those.")] = 2,
    rate_pct: Annotated[float, Option(help="The real discount rate.")] = 7,
    years: Annotated[int, Option(help="Its life.")] = 15,
    cycle_life: Annotated[
        float, Option(help="The cycles that take a fifth of its capacity.")
    ] = 6000,
    calendar_fade_pct: Annotated[
        float, Option(help="The capacity that it loses each year at rest.")
    ] = 1,
    workers: Annotated[int | None, Option(min=1, help="By default, one for each core.")] = None,
    home: HomeOption = None,
) -> None:
    """Print what each size of storage would have gained on past days, and draw it in out/size.png."""
    given = dict(locals())
    tune_process()
    from pipelines.cli.sizing import print_sizes
    from windbid.settlement.investment import Investment

    costs = {name: given[name] for name in Investment.model_fields}
    print_sizes(find_home(home), portfolio, power, hours, (first, last), costs, workers)


@app.command()
def markets(
    preset: Annotated[
        str | None, Argument(help="A preset, or a market of the home; by default all.")
    ] = None,
    day: Annotated[
        date | None, Option("--day", parser=parse_day, metavar="DAY", help="By default tomorrow.")
    ] = None,
    home: Annotated[Path | None, Option("--home", help="Add this home's markets.")] = None,
) -> None:
    """Print the rules in force on a day, and which of them are unconfirmed."""
    from pipelines.cli.markets import rules_table
    from pipelines.output import print_table
    from windbid.days import today

    own = find_home(home).settings().markets if home else {}
    print_table(rules_table(preset, day or today() + timedelta(1), own))


command: Any
for command in (*accounts.COMMANDS, *desk.COMMANDS, *halting.COMMANDS, *versions.COMMANDS):
    app.command()(command)


def main() -> None:
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # whatever the locale, as piped tables hold users' text
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        app()
    except WindbidError as error:
        sys.exit(f"error: {error}")
    except RuntimeError as error:
        if not isinstance(error.__cause__, KeyboardInterrupt):  # as DuckDB reports Ctrl-C
            raise
        sys.exit(130)
    except BrokenPipeError:  # such as into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        sys.exit(f"error: {error.filename or ''}: {error.strerror or error}")
