"""`windbid power` and `windbid sweep`: answers that are printed and not stored."""

from contextlib import closing
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from pipelines.output import print_table, progress_bar, say
from windbid.errors import WindbidError
from windbid.options import unknown

if TYPE_CHECKING:
    from resources.home import Home
    from windbid.wakes.farm import Farm

CONDITIONS_PER_STEP = {"none": 2000, "geometric": 1000, "optimised": 16}


def print_power(
    farm: "Farm",
    conditions_file: Path,
    engine_name: Any,
    steering: Any,
    limit_deg: float,
) -> None:
    from windbid.wakes.conditions import Conditions, read_conditions
    from windbid.wakes.engines import choose_engine
    from windbid.wakes.steering import steer

    if engine_name not in (None, "compiled", "floris"):
        raise WindbidError(unknown("engine", engine_name, ["compiled", "floris"]))
    if steering not in CONDITIONS_PER_STEP:
        raise WindbidError(unknown("steering", steering, CONDITIONS_PER_STEP))
    stated = read_conditions(conditions_file)
    is_whole = ~np.isnan(stated).any(axis=0)
    if len(gaps := np.flatnonzero(~is_whole)):
        say(
            f"warning: {conditions_file}: {len(gaps)} condition(s) lack a value and get no power; "
            f"the first is number {gaps[0] + 1}"
        )
    conditions = Conditions(*stated[:, is_whole])
    engine = choose_engine(farm, engine_name)
    size, power_mw = 32 if engine.name == "floris" else CONDITIONS_PER_STEP[steering], []
    with progress_bar(f"{engine.name} engine") as progress:
        for first in range(0, len(conditions), size):
            progress("", first / len(conditions))
            steered = steer(
                engine, conditions.take(slice(first, first + size)), steering, limit_deg
            )
            power_mw += steered.power_mw.round(6).tolist()
    by_row_mw = np.full(stated.shape[1], np.nan)
    by_row_mw[is_whole] = power_mw
    columns = (pa.array(each, from_pandas=True) for each in (*stated, by_row_mw))
    print_table(
        pa.table(
            list(columns), ["wind_speed", "wind_direction", "turbulence_intensity", "power_mw"]
        )
    )


def print_sweep(
    home: "Home", day: date, varied: Any, values: str, name: str | None, label: str | None
) -> None:
    from resources.lake.inputs import Inputs
    from resources.lake.store import Lake
    from windbid.steps.forecast_quantiles import ForecastBook
    from windbid.steps.outlooks import Outlooks
    from windbid.strategies.two_stage import TwoStage

    settings = home.settings()
    choices = ["energy_price", "activation_price", "penalty_factor"]
    if varied not in choices:
        raise WindbidError(unknown("thing to vary", varied, choices))
    try:
        numbers = [float(value) for value in values.split(",")]
    except ValueError:
        raise WindbidError(f"'{values}' is no list of numbers such as 20,30,40") from None
    name = name or next(iter(settings.portfolios), "")
    if name not in settings.portfolios:
        raise WindbidError(unknown("portfolio", name, settings.portfolios))
    portfolio = settings.portfolios[name]
    strategies = {
        each: settings.strategy(each) for each in portfolio.strategies if label in (None, each)
    }
    strategy = next((each for each in strategies.values() if isinstance(each, TwoStage)), None)
    if strategy is None:
        raise WindbidError(
            f"portfolio {name} has no two_stage strategy{f' called {label}' if label else ''}"
        )
    with closing(Lake(home.lake)) as lake:
        run = Inputs(home, settings, lake, [day], day, "")
        sampler = run.sampler(ForecastBook(run.read("forecast_quantiles")))
        pooled, expected, scenarios = map(
            run.read, ("pooled_quantiles", "price_forecasts", "scenarios")
        )
        rules = settings.market_of(name).rules_on(day)
        outlook = Outlooks(sampler, run.prices(), pooled, expected, scenarios).at(
            name, portfolio, rules, rules.first_gate
        )
    print_table(
        pa.Table.from_pandas(strategy.sweep(outlook, varied, numbers), preserve_index=False)
    )
