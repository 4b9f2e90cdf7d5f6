"""The commands that ask about, explain and keep the lake's versions. Their imports are inside them."""

import sys
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pipelines.cli.arguments import At, First, HomeOption, Last, find_home, parse_day
from pipelines.process import tune_process
from windbid.errors import WindbidError

if TYPE_CHECKING:
    import pandas as pd


def _print(rows: "pd.DataFrame") -> None:
    import pyarrow as pa

    from pipelines.output import print_table

    print_table(pa.Table.from_pandas(rows, preserve_index=False))


def status(home: HomeOption = None) -> None:
    """List the days that a new run would compute differently, and why. It changes nothing."""
    tune_process()
    import pandas as pd

    from pipelines.output import say
    from resources.inbox.pending import pending_changes
    from resources.lake.archive import ReadOnlyLake
    from resources.runs.staleness import REMEDY, stale_days

    where = find_home(home)
    settings = where.settings()
    with closing(ReadOnlyLake(where.lake)) as lake:
        stale = stale_days(lake, settings, pending_changes(where, lake, settings))
    _print(pd.DataFrame(stale, columns=["portfolio", "first_day", "last_day", "cause"]))
    count = len({day for each in stale for day in each.days})
    say(
        f"{count} day(s) are stale. {REMEDY}." if stale else "Every day that was run is up to date."
    )


def trace(
    table: str,
    day: Annotated[date, Argument(parser=parse_day, metavar="DAY")],
    home: HomeOption = None,
    portfolio: Annotated[str | None, Option(help="By default, each.")] = None,
    at: At = None,
) -> None:
    """List the files that a day's stored rows rest on, with the tables between."""
    tune_process()
    from resources.lake import tracing

    _print(tracing.trace(find_home(home), table, day, portfolio, at))


def reproduce(
    version: Annotated[str, Argument(help="Its number, its name or a date.")],
    into: Annotated[Path, Option(metavar="DIR", help="The new home.")],
    first: First = None,
    last: Last = None,
    home: HomeOption = None,
) -> None:
    """Make a version's days again in a new home, by default all, and say whether they are equal."""
    tune_process()
    from pipelines.cli import reproducing
    from pipelines.output import progress_bar, say
    from resources.lake.versions import resolve
    from windbid.days import describe_days

    where = find_home(home)
    number = resolve(where.lake, version)
    assert number is not None
    with progress_bar(f"version {number}") as progress:
        made = reproducing.reproduce(
            where, number, first or date.min, last or date.max, find_home(into), progress
        )
    _print(made.parts)
    for note in made.notes:
        say(note)
    if made.differing:
        days = describe_days({day for *_, day in made.differing})
        raise WindbidError(f"version {number} differs from what was made in {into}, on {days}")
    say(f"Version {number} and what was made in {into} are equal.")


def withdraw(
    file: Annotated[str, Argument(help="A file of the inbox that has been read.")],
    home: HomeOption = None,
) -> None:
    """Take a file's values out, as a new version, and bring back what they replaced."""
    from pipelines.graph.jobs import Runner
    from pipelines.output import say
    from resources.inbox import withdrawals
    from resources.lake.archive import existing_lake

    where = find_home(home)
    with closing(existing_lake(where.lake)) as lake:
        label, change, is_whole = withdrawals.withdraw(where, lake, file)
    say(
        f"{label} is withdrawn: {change.removed:,} values went, and {change.added:,} came back. It "
        "stays so while it lies in the inbox. `windbid status` lists the days that are now stale."
    )
    if not is_whole:
        say("warning: what it replaced has expired, and comes back only from files in the inbox")
    if failures := Runner(where).run("ingest"):
        raise WindbidError("\nerror: ".join(failures))


def name(
    name: Annotated[str | None, Argument(help="Without one, the names are listed.")] = None,
    at: At = None,
    home: HomeOption = None,
) -> None:
    """Name a version, by default the latest, as for a month's close. Upkeep keeps it."""
    from pipelines.output import say
    from resources.lake.archive import existing_lake
    from resources.lake.versions import name_version, resolve
    from resources.runs.staleness import stale_days, stale_notes

    where = find_home(home)
    with closing(existing_lake(where.lake)) as lake:
        if name is None:
            return _print(lake.read("named_versions"))
        say(f"Version {name_version(lake, name, resolve(where.lake, at))} is named {name}.")
        stale = [] if at else stale_days(lake, where.settings())
    for portfolio, note in stale_notes(stale).items():
        say(f"warning: {portfolio}: {note}")
    return None


def version() -> None:
    """Print the release and the hash of its code, as each version of a table records them."""
    from resources.lake.store import code_version

    print(code_version())


def sql(query: str, home: HomeOption = None, at: At = None) -> None:
    """Query the lake, read-only. Tables go by their asset's name."""
    from pipelines.output import print_table
    from resources.lake import archive

    print_table(archive.query(find_home(home).lake, query, at))


def history(table: Annotated[str | None, Argument()] = None, home: HomeOption = None) -> None:
    """List the versions of a table, or of all tables, and what each came from."""
    from pipelines.output import print_table
    from resources.lake import archive

    print_table(archive.history(find_home(home).lake, table))


def diff(
    table: str,
    old: Annotated[str | None, Argument(help="By default, just before the last change.")] = None,
    new: Annotated[str | None, Argument(help="By default, the latest.")] = None,
    home: HomeOption = None,
    days: Annotated[bool, Option("--days", help="Count the rows by day.")] = False,
) -> None:
    """Show what differs in a table between two versions, its sum in money, and the files behind it."""
    import pyarrow as pa

    from pipelines.output import print_table, say
    from resources.lake import archive, differences
    from windbid.tables.registry import TABLES

    lake = find_home(home).lake
    versions = archive.compared_versions(lake, table, old, new)
    rows = (changes := archive.diff(lake, table, *versions)).to_pandas()
    if days:
        print_table(archive.diff(lake, table, *versions, by_day=True))
    elif sys.stdout.isatty():
        rows["changed"] = differences.changed_columns(rows, table)
        is_paired = rows["changed"] != ""
        shown = rows.assign(change=rows["change"].mask(is_paired, "changed"))
        is_shown = ~is_paired | (rows["change"] == "added")
        _print(shown.loc[is_shown, ["change", *TABLES[table].key, "changed"]])
    else:
        changed = pa.array(differences.changed_columns(rows, table), pa.string())
        print_table(changes.append_column("changed", changed))
    if len(rows):
        say("From version {} to {}:".format(*versions))
        for line in (
            *differences.money_lines(rows, table),
            *differences.causes(lake, table, rows, *versions),
        ):
            say(line)


def upkeep(
    home: HomeOption = None,
    expire_after_days: Annotated[
        int | None, Option(min=0, help="Also delete the replaced versions older than this.")
    ] = None,
) -> None:
    """Merge the lake's small files, and delete old runs. Today's rows and the record stay as they are."""
    from pipelines.graph.instance import dagster_instance
    from pipelines.output import say
    from resources.lake.archive import existing_lake
    from resources.lake.upkeep import tidy
    from resources.runs.history import forget_old_runs

    where = find_home(home)
    with closing(existing_lake(where.lake)) as lake:
        say(tidy(lake, expire_after_days))
    with dagster_instance(where) as instance:
        if count := forget_old_runs(where, instance, where.settings().keep_runs_days):
            say(f"{count} old runs were deleted from Dagster's history.")


def backup(folder: Annotated[Path, Argument(metavar="DIR")], home: HomeOption = None) -> None:
    """Copy the home to a new folder, safely while runs go on. The copy is a home itself."""
    from pipelines.output import say
    from resources.lake.upkeep import back_up

    back_up(find_home(home), folder)
    say(f"To restore, use it with --home {folder}, or move it into place.")


COMMANDS = status, trace, reproduce, withdraw, name, version, sql, history, diff, upkeep, backup
