"""The daily cycle, while the Dagster daemon is up."""

from contextlib import closing
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import dagster as dg

from resources.home import Home
from resources.lake.store import Lake
from resources.runs.tags import DUE, FETCH, KEEP_BIDS, REVISION, chunks, range_tags
from resources.runs.up_to_date import revised
from windbid.days import DAY, DELIVERY_ZONE, SECOND, days_between, instant_of, today
from windbid.settings.home import Settings
from windbid.steps import gates

LEAD = timedelta(microseconds=gates.LEAD)
PUBLISHING = timedelta(minutes=5)
"""How long a result is given to reach its publisher's feed."""
SETTLING_CRON = "0 6 * * *"
REBIDDING_CRON = "45 * * * *"
AUCTION_LEAD = timedelta(hours=2, minutes=10)
"""The hourly runs in this time before an intraday auction bid for it, so that one may fail."""
RESETTLED_DAYS = 7
"""Outturn comes late and is revised, so each morning settles this many finished days."""


def _tick_day(context: dg.ScheduleEvaluationContext) -> date:
    return context.scheduled_execution_time.astimezone(ZoneInfo(DELIVERY_ZONE)).date()


def _gates(settings: Settings, day: date) -> list[datetime]:
    """When the gates for a delivery day close, on the delivery clock."""
    days = [market.rules_on(day) for market in settings.markets_in_use().values()]
    return [
        _on_the_clock(gate) for gate in sorted({gate for rules in days for gate in rules.gates})
    ]


def _after_results(settings: Settings, day: date) -> list[time]:
    """A result that comes after the run for a later gate has started gets a run of its own."""
    starts = []
    for rules in (market.rules_on(day) for market in settings.markets_in_use().values()):
        for product in rules.products:
            start = _on_the_clock(rules.result_time(product)) + PUBLISHING
            is_missed = any(start < gate < start + LEAD for gate in map(_on_the_clock, rules.gates))
            if is_missed and start.date() == day - timedelta(days=1):
                starts.append(start.time())
    return starts


def _on_the_clock(instant: int) -> datetime:
    return datetime.fromtimestamp(instant / SECOND, ZoneInfo(DELIVERY_ZONE))


def _start(gate: datetime, day: date) -> time:
    """In an hour that the clocks show twice a tick comes the second time, so it is set before that hour."""
    start = _on_the_clock(gates.bidding_start(round(gate.timestamp()) * SECOND, day))
    if start.utcoffset() != start.replace(fold=1).utcoffset():
        start -= timedelta(hours=1)
    return start.time().replace(fold=0)


def _days_ahead() -> list[date]:
    """Rules change on their dates, other zones change their clocks in other weeks, and ours on an eve."""
    year = days_between(today() + timedelta(1), today() + timedelta(366))
    after_change = [day for day in year if instant_of(day) - instant_of(day - timedelta(1)) != DAY]
    return year[::7] + after_change


def due_tag(gate: int) -> str:
    return datetime.fromtimestamp((gate - gates.MARGIN) / SECOND, UTC).isoformat()


def is_bidding(settings: Settings, instance: dg.DagsterInstance) -> bool:
    """Whether the home is live, or its bidding schedule was switched on in the UI."""
    states = instance.all_instigator_state() if instance.schedule_storage else ()
    return settings.live or any(
        each.instigator_name == "bid_for_tomorrow" and each.is_running for each in states
    )


def bidding_schedule(job: Any, settings: Settings) -> dg.ScheduleDefinition:
    clocks: set[time] = set()
    for day in _days_ahead():
        starts = [_start(gate, day) for gate in _gates(settings, day)]
        if settings.bid_at or not starts:
            starts[:1] = [settings.bid_at or time(7)]
        clocks.update(starts, _after_results(settings, day))

    @dg.schedule(
        cron_schedule=list(dict.fromkeys(f"{at.minute} {at.hour} * * *" for at in sorted(clocks))),
        job=job,
        execution_timezone=DELIVERY_ZONE,
        default_status=_status(settings),
    )
    def bid_for_tomorrow(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """Makes tomorrow's bids before each gate closes."""
        tick, day = context.scheduled_execution_time, _tick_day(context) + timedelta(days=1)
        tags = {FETCH: "true"}
        if gate := next((gate for gate in _gates(settings, day) if gate > tick), None):
            tags[DUE] = due_tag(round(gate.timestamp()) * SECOND)
        return dg.RunRequest(partition_key=str(day), tags=tags)

    return bid_for_tomorrow


def settling_schedule(job: Any, home: Home) -> dg.ScheduleDefinition:
    settings = home.settings()

    @dg.schedule(
        cron_schedule=SETTLING_CRON,
        job=job,
        execution_timezone=DELIVERY_ZONE,
        default_status=_status(settings),
    )
    def settle_finished_days(
        context: dg.ScheduleEvaluationContext,
    ) -> list[dg.RunRequest]:
        """Settles the last week's bids as they were made, and older ones whose prices or outturn changed."""
        last = _tick_day(context) - timedelta(days=1)
        week = days_between(max(settings.first_day, last - timedelta(RESETTLED_DAYS - 1)), last)
        with closing(Lake(home.lake)) as lake:
            older = revised(lake, settings.first_day, last - timedelta(RESETTLED_DAYS))
        return [
            dg.RunRequest(
                f"{last} {days[0]}",
                tags=range_tags(days[0], days[-1])
                | {KEEP_BIDS: "true"}
                | {FETCH if last in days else REVISION: "true"},
            )
            for days in chunks(older + week, 1, settings)
        ]

    return settle_finished_days


def rebidding_schedule(job: Any, settings: Settings) -> dg.ScheduleDefinition:
    markets = settings.markets_in_use().values()
    wanted = any(each.hour_ahead or settings.rebids(each) for each in settings.portfolios.values())
    trades_late = any(
        each.enabled
        for market in markets
        for each in (*market.intraday.values(), *market.balancing.values())
    )

    @dg.schedule(
        cron_schedule=REBIDDING_CRON,
        job=job,
        execution_timezone=DELIVERY_ZONE,
        default_status=_status(settings)
        if wanted or trades_late
        else dg.DefaultScheduleStatus.STOPPED,
    )
    def rebid_hour_ahead(context: dg.ScheduleEvaluationContext) -> list[dg.RunRequest]:
        """Updates the day that the next open period lies in, and any whose intraday auction closes soon."""
        tick, day = context.scheduled_execution_time, _tick_day(context)
        zones = {market.day_zone for market in markets} or {DELIVERY_ZONE}
        due = {(tick + timedelta(hours=2)).astimezone(ZoneInfo(zone)).date() for zone in zones}
        for rules in (
            market.rules_on(day + timedelta(ahead)) for market in markets for ahead in (0, 1)
        ):
            closes = map(_on_the_clock, map(rules.gate, rules.intraday))
            if any(tick < gate <= tick + AUCTION_LEAD for gate in closes):
                due.add(rules.day)
        return [
            dg.RunRequest(
                f"{tick.isoformat()} {each}", partition_key=str(each), tags={FETCH: "true"}
            )
            for each in sorted(due)
        ]

    return rebid_hour_ahead


def _status(settings: Settings) -> dg.DefaultScheduleStatus:
    return dg.DefaultScheduleStatus.RUNNING if settings.live else dg.DefaultScheduleStatus.STOPPED
