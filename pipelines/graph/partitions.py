"""The partitions: one for each delivery day, up to tomorrow."""

from datetime import date, datetime
from typing import Any

import dagster as dg

from windbid.days import DELIVERY_ZONE, days_between


class DeliveryDays(dg.DailyPartitionsDefinition):
    """Dagster lists all days for each input of a summary, and its cron would take a tenth of a short run."""

    def get_partition_keys(
        self, current_time: datetime | None = None, dynamic_partitions_store: Any = None
    ) -> list[str]:
        with dg.partition_loading_context(current_time, dynamic_partitions_store):
            last = self.get_last_partition_key()
        days = days_between(self.start.date(), date.fromisoformat(last)) if last else []
        return [day.isoformat() for day in days]


def delivery_days(first_day: date) -> DeliveryDays:
    # An offset of 1 would end the partitions with today, and bids are for tomorrow.
    return DeliveryDays(str(first_day), timezone=DELIVERY_ZONE, end_offset=2)
