"""Fitted forecast models in the lake, one for each portfolio and month."""

from dataclasses import dataclass
from datetime import date

from resources.lake.store import Lake, Provenance

TABLE = "forecast_models"


@dataclass(frozen=True)
class LakeModels:
    lake: Lake
    provenance: Provenance

    def get(self, portfolio: str, month: date) -> tuple[str, bytes] | None:
        found = self.lake.ask(
            f"SELECT model_key, model FROM {TABLE} WHERE portfolio = ? AND first_day = ?",
            [portfolio, month],
        )
        return (found[0][0], found[0][1]) if found else None

    def put(self, portfolio: str, month: date, key: str, content: bytes) -> None:
        with self.lake.transaction(TABLE, self.provenance) as change:
            run = self.lake.sql.execute
            ((change.removed,),) = run(
                f"DELETE FROM {TABLE} WHERE portfolio = ? AND first_day = ?", [portfolio, month]
            ).fetchall()
            run(f"INSERT INTO {TABLE} VALUES (?, ?, ?, ?)", [portfolio, month, key, content])
            change.added, change.days = 1, f"{month:%Y-%m}"
