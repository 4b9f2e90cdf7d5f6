"""The Dagster resources that a home's runs share."""

from collections.abc import Callable, Collection, Iterator
from contextlib import closing, nullcontext
from typing import Any

import dagster as dg

from resources.feeds.fetching import Downloader
from resources.home import Home
from resources.lake.home_files import keep_files
from resources.lake.store import Lake
from resources.runs.failures import plain_failures
from resources.runs.io_manager import LakeIOManager
from resources.runs.presence import present
from resources.runs.tags import BACKFILL, FORCE, ONLY_DUE, tagged_days
from resources.runs.up_to_date import RunDays
from windbid.settings.home import Settings


def _steps_passed(context: dg.InitResourceContext) -> set[str | None]:
    """The steps that the run has been through; none if any of its steps has failed."""
    assert context.instance and context.run
    kinds = dg.DagsterEventType
    ends = {kinds.STEP_SUCCESS, kinds.STEP_SKIPPED, kinds.STEP_FAILURE}
    events = [
        each.get_dagster_event() for each in context.instance.all_logs(context.run.run_id, ends)
    ]
    if any(event.is_step_failure for event in events):
        return set()
    return {event.step_key for event in events}


def build_resources(
    home: Home,
    progress: Callable[[str], None],
    daily_steps: Collection[str],
    open_lake: Lake | None = None,
) -> dict[str, Any]:
    """Settings are read afresh for each run. Each run opens the lake, unless it is given one."""

    @dg.resource(description="The validated contents of windbid.toml.")
    def settings() -> Settings:
        with plain_failures():
            return home.settings()

    @dg.resource(
        required_resource_keys={"settings"},
        description="The DuckLake that holds every table and its versions.",
    )
    def lake(context: dg.InitResourceContext) -> Iterator[Lake]:
        assert context.instance and context.run
        with (
            present(home, context.instance, context.run.run_id),
            nullcontext(open_lake) if open_lake else closing(Lake(home.lake)) as opened,
        ):
            opened.versions_read.clear()
            with plain_failures():
                keep_files(home, opened, context.resources.settings, context.run.run_id)
            yield opened

    @dg.resource(required_resource_keys={"lake", "settings"}, description=RunDays.__doc__)
    def days(context: dg.InitResourceContext) -> Iterator[RunDays]:
        assert context.run
        tags, have = context.run.tags, context.resources
        skip = (BACKFILL in tags or ONLY_DUE in tags) and FORCE not in tags
        yield (mine := RunDays(have.lake, have.settings, tagged_days(tags), skip=skip))
        passed = _steps_passed(context)
        mine.mark_finished(daily_steps, passed)
        if passed.issuperset(["awards", "schedules", "settlements"]):
            mine.mark_settled()

    @dg.io_manager(required_resource_keys={"lake"}, description=LakeIOManager.__doc__)
    def io_manager(context: dg.InitResourceContext) -> LakeIOManager:
        return LakeIOManager(context.resources.lake)

    @dg.resource(required_resource_keys={"settings"}, description=Downloader.__doc__)
    def feeds(context: dg.InitResourceContext) -> Downloader:
        return Downloader(home, context.resources.settings)

    @dg.resource(description="The versions of the input that the run's orders rest on.")
    def inputs_seen() -> dict[str, int]:
        return {}

    return {
        "days": days,
        "inputs_seen": inputs_seen,
        "feeds": feeds,
        "progress": dg.ResourceDefinition.hardcoded_resource(
            progress, "Shows what a long step is at."
        ),
        "home": dg.ResourceDefinition.hardcoded_resource(home, "The home folder."),
        "settings": settings,
        "lake": lake,
        "io_manager": io_manager,
    }
