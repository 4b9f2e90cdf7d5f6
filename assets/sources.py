"""One asset for each inbox folder."""

import dagster as dg

from assets.metadata import PREVIEW_ROWS, column_schema, preview
from assets.run import RESOURCES, run_of
from resources.feeds.fetching import recent_days
from resources.inbox.ingestion import ingest
from resources.outbox.notices import notify
from resources.runs.failures import plain_failures
from resources.runs.tags import FETCH, waiting_files
from windbid.sources import Source

DESCRIPTIONS: dict[Source, str] = {
    "met_mast": "Raw mast readings at the rate they were logged, and the spans that cleaning logs exclude.",
    "regd_signal": "PJM's regulation signal and prices.",
    "nord_pool": "Nord Pool's prices, regulating volumes, wind power, load and their forecasts.",
    "neso": "British reserve auctions, wind forecasts, demand and frequency.",
    "elexon": "British imbalance prices, the market index and metered wind.",
    "energinet": "Danish energy, imbalance and reserve prices, wind power and forecasts.",
    "regelleistung": "German reserve tenders, and SMARD's day-ahead prices.",
    "entsoe": "Any European zone's prices, reserve, load, generation and wind forecasts.",
    "weather": "Wind forecasts for each site, with their issue times.",
    "production": "Each site's meter readings, turbine SCADA and supplied power forecasts.",
    "outages": "Announced outages: REMIT messages in every revision, and plain tables.",
}


def source_asset(source: str, description: str) -> dg.AssetsDefinition:
    @dg.asset(
        name=source,
        description=f"{description} Read from `inbox/{source}/`, each file only when it changes.",
        group_name="sources",
        kinds={"duckdb"},
        metadata=column_schema(source),
        required_resource_keys={*RESOURCES, "feeds"},
    )
    def body(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
        run = run_of(context)
        downloads = []
        if FETCH in run.tags:
            downloads = context.resources.feeds.fetch(*recent_days(run.today), source=source)
        for download in downloads:
            (context.log.error if download.state == "failed" else context.log.info)(str(download))
        with plain_failures():
            intake = ingest(
                run.home, run.lake, run.settings, source, run.run_id, waiting_files(run.tags)
            )
        for message in intake.refused:
            context.log.error(message)
        if news := [
            *(str(each) for each in downloads if each.state == "failed"),
            *intake.newly_refused,
        ]:
            notify("\n".join(news), run.warn)
        return dg.MaterializeResult(
            data_version=dg.DataVersion(str(run.lake.version(source))),
            metadata={
                "dagster/row_count": run.lake.count(source),
                "lake_version": run.lake.version(source),
                "downloads_failed": sum(each.state == "failed" for each in downloads),
                "files_read": len(intake.read),
                "files_unchanged": intake.unchanged,
                "files_refused": len(intake.refused),
                "files_gone": len(intake.gone),
                "preview": preview(source, run.lake.first_rows(source, PREVIEW_ROWS)),
            },
        )

    return body


SOURCE_ASSETS = [source_asset(source, description) for source, description in DESCRIPTIONS.items()]
