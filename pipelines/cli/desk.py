"""The commands of the live day. Their imports are inside them."""

import signal
import threading
from collections.abc import Callable
from datetime import date, time
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from pipelines.cli.arguments import HomeOption, Last, find_home, parse_day
from windbid.errors import WindbidError

Port = Annotated[
    int | None,
    Option(min=0, max=65535, help="That of the page; by default 3100, or else any free one."),
]


def _parse_time(text: str) -> time:
    try:
        return time.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"'{text}' is no time; write it as 13:30") from None


def desk(home: HomeOption = None, port: Port = None) -> None:
    """Run the live day until stopped: plan, write and send orders, answer activations, serve the page."""
    from pipelines.desk.desk import Desk
    from pipelines.desk.page.server import served
    from pipelines.desk.replaying import replay_mark
    from pipelines.desk.serving import serve
    from pipelines.output import say
    from resources.desk.lease import lease

    where, stop = find_home(home), threading.Event()
    options = where.settings().desk
    if replay_mark(where).exists():
        raise WindbidError(
            f"{where.path} is a replay's home, whose input is simulated; use your own"
        )
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with lease(where), served(running := Desk(where, say), port) as address:
        print(f"The desk's page is {address}", flush=True)
        way = options.send_to or " ".join(options.send_command or ())
        say(
            f"Documents are sent to: {way}"
            if way
            else "Nothing is sent. Documents are in out/outbox."
        )
        serve(running, stop)


def replay(
    day: Annotated[
        date, Argument(parser=parse_day, metavar="DAY", help="A past day with all its input.")
    ],
    into: Annotated[
        Path, Option(metavar="DIR", help="A new folder, or that of this replay to go on.")
    ],
    last: Last = None,
    speed: Annotated[
        float | None,
        Option(min=0, help="Simulated seconds for each real one; by default as fast as it can."),
    ] = None,
    start: Annotated[
        time | None,
        Option(
            parser=_parse_time,
            metavar="HH:MM",
            help="The CET time on DAY from which --speed holds.",
        ),
    ] = None,
    lead_seconds: Annotated[
        float, Option(min=0, max=840, help="How long before its gate each order is made.")
    ] = 0,
    home: HomeOption = None,
    port: Port = None,
) -> None:
    """Play a past day through the desk against a simulated exchange and operator. Nothing is sent."""
    from pipelines.cli.ranking import print_ranking
    from pipelines.cli.running import lake_to_run, run_days
    from pipelines.desk.page.server import served
    from pipelines.desk.replaying import Pace, Replay
    from pipelines.output import progress_bar, say
    from resources.outbox.notices import muted
    from windbid.days import describe_instant, instant_of

    copy, last = find_home(into), last or day
    playing = Replay(find_home(home), copy, day, last, lead_seconds, say)
    with (
        playing.opened() as running,
        served(running, port) as address,
        progress_bar(str(day)) as progress,
    ):
        say(f"The desk's page is {address}")
        playing.play(
            running,
            Pace(speed, instant_of(day, start) if start else 0),
            lambda now, share: progress(describe_instant(now), share),
        )
    with muted(), lake_to_run(copy, day, last) as lake:
        outcome = run_days(copy, day, last, workers=1, lake=lake)
        print_ranking(lake, copy.settings(), day, last)
    say(f"All of this is simulated. The replay's documents are in {copy.out / 'outbox'}.")
    for note in outcome.notes:
        say(note)
    if outcome.errors:
        raise WindbidError("\nerror: ".join(outcome.errors))


def fill(
    portfolio: Annotated[str, Argument(metavar="PORTFOLIO")],
    trade: Annotated[
        str, Option(help="The trade's id. Stating it again is a copy, not a second trade.")
    ],
    order: Annotated[str, Option(help="The id of the order that it fills, if any.")] = "",
    side: Annotated[str | None, Option(help="buy or sell; by default the order's.")] = None,
    mw: Annotated[float | None, Option(help="By default, all of the order.")] = None,
    price: Annotated[float | None, Option(help="Per MWh.")] = None,
    start: Annotated[
        str | None,
        Option(
            "--from",
            help="Such as 2026-02-11T14:00, on the market's clock; by default the order's.",
        ),
    ] = None,
    end: Annotated[str | None, Option("--to", help="By default, one period later.")] = None,
    product: Annotated[str | None, Option(help="By default, continuous trading.")] = None,
    correct: Annotated[
        bool, Option("--correct", help="Replace what was stated of this trade.")
    ] = False,
    cancel: Annotated[bool, Option("--cancel", help="Take this trade out.")] = False,
    home: HomeOption = None,
) -> None:
    """State a trade that was made, or correct or cancel one. It becomes a file in inbox/results."""
    from pipelines.desk.entering import Trade, trade_entry
    from pipelines.output import say
    from resources.files import write_whole

    where = find_home(home)
    stated = Trade(portfolio, trade, order, side, mw, price, start, end, product, correct, cancel)
    entry = trade_entry(stated, where, where.settings())
    write_whole(where.path / entry.path, entry.content)
    say(f"{entry.words}. A desk books that at once, and else the next `windbid run`.")
    print(where.path / entry.path)


def documents(
    day: Annotated[
        date | None,
        Argument(parser=parse_day, metavar="[DAY]", help="By default, the last with any."),
    ] = None,
    home: HomeOption = None,
) -> None:
    """List the desk's documents for a delivery day: written, sent, acknowledged or rejected."""
    import pyarrow as pa

    from pipelines.output import print_table
    from resources.desk.journal import Journal

    if not (journal := Journal(find_home(home))).file.exists():
        raise WindbidError(
            f"no desk has run on {find_home(home).path}; start one with `windbid desk`"
        )
    found = journal.documents(
        "day = coalesce(?, (SELECT max(day) FROM documents))", [day and str(day)]
    )
    text, moment = pa.string(), pa.timestamp("us", "UTC")
    columns = {"number": pa.int64(), "portfolio": text, "product": text, "state": text}
    columns |= {
        "written_at": moment,
        "gate": moment,
        "document_id": text,
        "path": text,
        "note": text,
    }
    print_table(pa.Table.from_pylist([vars(each) for each in found], pa.schema(columns)))


COMMANDS: tuple[Callable[..., None], ...] = desk, replay, fill, documents
