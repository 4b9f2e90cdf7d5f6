"""The synthetic world's markets in quarter-hours, as Energinet and NESO would publish them."""

from typing import Any

import numpy as np
import pandas as pd

from pipelines.examples.demo_world import SEED, red_noise
from resources.home import Home

ZONE_MW = 3000


def write_todays_markets(home: Home, world: pd.DataFrame) -> None:
    rng, count = np.random.default_rng(SEED + 3), len(world)
    quarters = pd.date_range(world.index[0], periods=4 * count, freq="15min")
    fine = world.reindex(quarters, method="ffill")
    wiggle = 2 * red_noise(rng, len(fine), 2)
    spot, up, down = (fine[name] + wiggle for name in ("day_ahead", "up", "down"))
    demand_mw = 15 * (up + down - 2 * spot)
    down -= spot - down  # so that turning down sometimes pays
    wind_pu, forecast_pu = world["heath_mw"] / 18, world["heath_forecast_mw"] / 18
    tables: dict[str, dict[str, Any]] = {
        "DayAheadPrices": {"DayAheadPriceEUR": spot},
        "ImbalancePrice": {
            "SatisfiedDemand": demand_mw,
            "ImbalancePriceEUR": up.where(demand_mw >= 0, down),
            "mFRRMarginalPriceUpEUR": up,
            "mFRRMarginalPriceDownEUR": down,
        },
        "MfrrCapacityMarket": {
            "UpPriceEUR": world["fcr_up"] / 2,
            "UpProcuredMW": 300,
            "DownPriceEUR": world["fcr_down"],
            "DownProcuredMW": 40,
        },
    }
    for name, columns in tables.items():
        rows = pd.DataFrame(columns).round(2).assign(PriceArea="DK1").tz_localize(None)
        rows.to_csv(home.inbox("energinet") / f"synthetic_{name}.csv", index_label="TimeUTC")
    regulated_mwh = demand_mw.resample("h").mean()
    system: dict[str, Any] = {
        "wind_power": ZONE_MW * wind_pu,
        "wind_power_forecast": ZONE_MW * forecast_pu,
        "load": 2400 + 300 * red_noise(rng, count, 12),
        "up_regulation_volume": regulated_mwh.clip(lower=0),
        "down_regulation_volume": regulated_mwh.clip(upper=0),
    }
    system["load_forecast"] = system["load"] + 30 * red_noise(rng, count, 4)
    pd.DataFrame(system).round(1).to_csv(
        home.inbox("nord_pool") / "synthetic_system.csv", index_label="time"
    )
    british_mw = (20_000 * fine["coast_forecast_mw"] / 12).round().iloc[::2].tz_localize(None)
    british_mw.rename("Incentive_forecast").to_csv(
        home.inbox("neso") / "synthetic_wind_forecast.csv", index_label="Datetime_GMT"
    )
