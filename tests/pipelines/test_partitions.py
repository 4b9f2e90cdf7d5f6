from datetime import date

import dagster as dg
import pytest

from pipelines.graph.partitions import delivery_days
from tests.support.helpers import utc


@pytest.mark.parametrize(
    "now", ["2024-01-01 12:00", "2024-02-27 23:30", "2024-03-30 22:59", "2024-10-26 22:01"]
)
def test_the_days_are_those_that_dagster_would_list(now):
    stock = dg.DailyPartitionsDefinition("2024-02-28", timezone="Europe/Berlin", end_offset=2)
    at = utc(now).to_pydatetime()
    assert delivery_days(date(2024, 2, 28)).get_partition_keys(at) == stock.get_partition_keys(at)
