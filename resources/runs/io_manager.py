"""Dagster's way into the lake."""

from contextlib import nullcontext
from datetime import date

import dagster as dg
import pandas as pd

from resources.lake.made_from import MadeFrom, note_made
from resources.lake.store import Change, Lake, Provenance
from resources.runs.failures import plain_failures
from windbid.problems import Problem


class Batch:
    """An asset's rows, with what the IO manager needs to store them.

    Without `days` they replace the whole table, and with an empty list of days nothing.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        provenance: Provenance,
        days: list[date] | None = None,
        keep: list[Problem] | None = None,
        made_from: MadeFrom | None = None,
    ) -> None:
        self.rows, self.provenance, self.days, self.keep = rows, provenance, days, keep or []
        self.made_from = made_from


class LakeIOManager(dg.IOManager):
    """Stores each asset as the table of its name, and loads it for the days of the run."""

    def __init__(self, lake: Lake) -> None:
        self._lake = lake

    def handle_output(self, context: dg.OutputContext, obj: Batch) -> None:
        table, change = context.asset_key.path[-1], Change()
        scope = None if obj.days is None else {"delivery_date": obj.days}
        with plain_failures(), self._lake.locked() if obj.made_from else nullcontext():
            if obj.days != []:
                change = self._lake.replace(table, obj.rows, obj.provenance, scope, obj.keep)
            if obj.made_from:
                note_made(self._lake, table, obj.made_from)
        (files,) = self._lake.files([table])
        context.add_output_metadata(
            {
                "dagster/row_count": files.rows if files else 0,
                "lake_version": self._lake.version(table),
                "changed_days": change.days if change.added or change.removed else "none",
            }
        )

    def load_input(self, context: dg.InputContext) -> pd.DataFrame:
        table = context.asset_key.path[-1]
        if not (context.definition_metadata or {}).get("by_day"):
            return self._lake.read(table)
        keys = context.step_context.partition_key_range
        first, last = date.fromisoformat(keys.start), date.fromisoformat(keys.end)
        # Filter on the date: a partition's time window loses its UTC offset on the way here.
        return self._lake.read_days(table, first, last)
