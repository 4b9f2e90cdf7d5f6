"""Bidding again as soon as a trader or a market has something to say."""

import hashlib
import time
from datetime import timedelta
from typing import Any

import dagster as dg

from pipelines.graph.sensors import QUIET_S
from resources.home import Home
from resources.inbox.ingestion import inbox_files
from windbid.days import now, today


def news_sensor(job: Any, home: Home) -> dg.SensorDefinition:
    is_live = home.settings().live
    status = dg.DefaultSensorStatus.RUNNING if is_live else dg.DefaultSensorStatus.STOPPED

    @dg.sensor(job=job, minimum_interval_seconds=15, default_status=status)
    def bid_on_news(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Makes tomorrow's bids again when an override or a result changes while a gate is open."""
        files = [
            path
            for folder in (home.overrides, home.inbox("results"))
            for path in inbox_files(folder).values()
        ]
        listing = [(str(path), path.stat().st_size, path.stat().st_mtime) for path in files]
        if any(0 <= time.time() - modified < QUIET_S for *_, modified in listing):
            return dg.SkipReason("A file is still being written.")
        state, tomorrow = hashlib.sha256(repr(listing).encode()).hexdigest(), today() + timedelta(1)
        is_news = state != context.cursor and bool(listing or context.cursor)
        context.update_cursor(state)
        markets = home.settings().markets_in_use().values()
        if is_news and any(now() < market.rules_on(tomorrow).last_gate for market in markets):
            return dg.RunRequest(partition_key=str(tomorrow))
        return dg.SkipReason("Nothing new for an open gate.")

    return bid_on_news
