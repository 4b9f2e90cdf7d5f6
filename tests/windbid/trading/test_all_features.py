"""Homes that combine every feature, taken through the loop under the checker."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from resources.lake.backtest import Backtest
from resources.lake.inputs import Inputs
from tests.support.desk import ASSETS, Desk
from tests.windbid.wakes.farm_files import write_farm
from windbid.days import END_OF_TIME, MINUTE
from windbid.plant.setpoints import plant_setpoints
from windbid.steps.real_results import RealResults
from windbid.steps.trading_days import Exchanges
from windbid.trading.loop import Closed

DAYS = date(2026, 2, 11), date(2026, 3, 29), date(2025, 10, 26)
CAPACITY_MW = 20
HOUR = timedelta(hours=1)
FEATURES = "steering", "regulation", "eastern"
EASTERN = 'timezone = "America/New_York"\nday_zone = "America/New_York"'
MAST = "sites.farm.mast.hub_height_m = 100"
WAKES = 'sites.farm.wakes = { farm = "farm.yaml", direction_step_deg = 10, direction_std_deg = 5 }'
REGULATION = "regulation = { winds = 2, signals = 20 }"
OUTAGE = "outages = [{ from = 2025-01-01T00:00:00Z, available_mw = 4 }]"
OWN = """
from windbid.own import Strategy

class Own(Strategy):
    def bid(self, outlook):
        reserves = [outlook.offer(name, 2) for name in outlook.rules.reserves]
        return [outlook.offer(outlook.rules.energy, 20, price=0), *reserves]

    def bid_later(self, gate):
        if gate.product.segment == "balancing":
            return gate.order(9 if gate.product.name == "upward" else -9)
        storage_mw = 3 * (gate.product.segment == "continuous")
        return gate.order(gate.forecast_mw().clip(0, 12) - gate.sold_mw + storage_mw, storage_mw=storage_mw)
"""


def some(rng, *choices):
    return choices[rng.integers(len(choices))]


def storage_terms(rng):
    """Storage's further keys, drawn apart so that they change nothing else in a home."""
    rng = rng.spawn(1)[0]
    keys = "cycles_per_day = 1.2", "charge_power_mw = 3", "carry_over = true", OUTAGE
    return "".join(f", {each}" for each in keys if rng.random() < 0.4)


def drawn_settings(rng, strategies, step_mw, features):
    """A market with each kind of product, and a portfolio with some of every feature."""
    step = f"step_mw = {step_mw}"
    reserve = f'min_mw = 0, {step}, penalty_basis = "capacity_price"'
    gate = some(rng, "08:00", "12:00", "15:00")
    steady = some(rng, "", ", activation_share = 0.1")
    products = [name for name in ("fcr", "up", "down", "ida", "pro_rata") if rng.random() < 0.7]
    products = sorted(
        {*products, *["fcr"] * ("regulation" in features), *features & {"continuous"}}
    )
    lines = [
        f'[markets.m]\narea = "X"\ncurrency = "EUR"\nperiod_minutes = {some(rng, 60, 60, 30)}',
        EASTERN * ("eastern" in features),
        f'imbalance = "{some(rng, "single_price", "two_price", "dual_price", "mark_up")}"',
        f'products.day_ahead = {{ direction = "energy", block_minutes = 60, gate = "12:00", {step} }}',
        f'products.fcr = {{ direction = "symmetric", block_minutes = 240, gate = "{gate}", '
        f"power_factor = 1.25, {reserve}{steady}{', paid_by_score = true' * ('regulation' in features)} }}",
        *(
            f'products.{each} = {{ direction = "{each}", block_minutes = 60, gate = "07:30", '
            f'obliges = "{each}ward", {reserve} }}\n'
            f'balancing.{each}ward = {{ direction = "{each}", min_mw = 0, step_mw = {step_mw} }}'
            for each in ("up", "down")
        ),
        f'products.pro_rata = {{ direction = "{some(rng, "up", "down")}", block_minutes = 60, '
        f'gate = "07:30", call_price = "regulation", activation_share = 0.2, {reserve}, '
        'unconfirmed = ["activation_share", "penalty_factor"] }',
        f'intraday.ida = {{ gate = "22:00", price_series = "intraday_price_auction2", step_mw = {step_mw} }}',
        '[strategies.own]\nkind = "own.py"',
        f"[strategies.co_optimised]\nsteering = {str('steering' in features).lower()}",
        f'[portfolios.p]\nmarket = "m"\nstrategies = {strategies}\nproducts = {products}',
        f"sites.farm.capacity_mw = {CAPACITY_MW}\nscenarios = {{ draws = 50, count = 3 }}",
        some(rng, "", "grid_limit_mw = 12", "grid_limit_mw = 15\nimport_limit_mw = 1"),
        some(rng, "", "sites.farm.outages = [{ from = 2025-01-01T00:00:00Z, available_mw = 14 }]"),
        some(
            rng,
            "",
            'support = { kind = "premium", price = 15 }',
            'support = { kind = "cfd", price = 60 }',
        ),
        some(rng, "", "trading_fee = 0.5\ncost_per_mwh = 2"),
        MAST * bool({"steering", "regulation"} & features),
        WAKES * ("steering" in features),
        REGULATION * ("regulation" in features),
        "limits = { max_order_mw = 18 }" * ("limits" in features),
        "sites.farm.cost_per_mwh = 3" * ("site terms" in features),
    ]
    if (rng.random() < 0.75 and "no storage" not in features) or "alone" in features:
        terms = some(
            rng, "", ", loss_per_hour = 0.01, min_soc = 0.1", ", cost_per_mwh = 4, reserve_cost = 1"
        )
        terms += storage_terms(rng)
        lines.append(f"storage = {{ power_mw = 5, energy_mwh = {some(rng, 4, 20)}{terms} }}")
        lines.append("import_fee = 3" * (terms == ""))
    if "alone" in features:
        of_wind = "sites.", "support"
        lines = [each for each in "\n".join(lines).splitlines() if not each.startswith(of_wind)]
    return "\n".join(lines)


def drawn_prices(rng, noise):
    """Each series keeps its shape by the hour from day to day, with some noise. Some prices are negative."""

    def shaped(by_hour, scale=noise):
        return lambda times: (by_hour[times.hour] + scale * rng.normal(size=len(times))).round(2)

    spot = rng.choice([-20, 10, 35, 60, 90.0], 24, p=[0.1, 0.15, 0.3, 0.3, 0.15])
    called = rng.choice([-1, 0, 1], 24, p=[0.15, 0.7, 0.15])
    prices = dict.fromkeys(
        ("day_ahead_price", "imbalance_price", "intraday_price", "intraday_price_auction2"), spot
    )
    prices |= {
        "up_regulation_price": spot + 40 * (called > 0),
        "down_regulation_price": spot - 70 * (called < 0),
        "imbalance_surplus_price": spot - 9 * (called < 0),
        "imbalance_deficit_price": spot + 9 * (called < 0),
    }
    prices |= {
        f"{each}_capacity_price": rng.uniform(0, 30, 6).repeat(4)
        for each in ("fcr", "up", "down", "pro_rata")
    }
    volumes = {
        "up_regulation_volume": 200.0 * (called > 0),
        "down_regulation_volume": 200.0 * (called < 0),
        "pro_rata_cleared_volume": np.full(24, 100.0),
        "pro_rata_activated_volume": rng.choice([0, 30, 60.0], 24),
    }
    if noise:  # a plan cannot count on thin markets
        thin = ("intraday_volume_continuous", "intraday_volume_auction2")
        volumes |= {name: rng.choice([0, 4, 400.0], 24) for name in thin}
    return {n: shaped(each) for n, each in prices.items()} | {
        n: shaped(each, 0) for n, each in volumes.items()
    }


def drawn_desk(folder, seed, strategies, step_mw, noise, features):
    rng = np.random.default_rng(seed)
    write_farm(folder)
    (folder / "own.py").write_text(OWN)
    desk = Desk(folder, drawn_settings(rng, strategies, step_mw, features), DAYS[seed % 3])
    desk.publish(**drawn_prices(rng, noise))
    sites = desk.settings.portfolios["p"].sites.values()
    most_mw = min((each.available_mw for site in sites for each in site.outages), default=20)
    hour = desk.times.tz_convert(desk.rules.day_zone).hour
    return desk, rng, rng.choice([0, 3, 9, 14, 19.0], 24)[hour].clip(0, most_mw)


def seeds(first, stop):
    """Odd seeds bid live at several moments, and all but the first of them are left to the slow tests."""
    return [
        pytest.param(seed, marks=[pytest.mark.slow] * (seed % 2 and seed > first + 1))
        for seed in range(first, stop)
    ]


@pytest.mark.parametrize("seed", seeds(0, 9))
def test_any_home_passes_the_checker_and_a_second_run_changes_nothing(tmp_path, seed):
    others = ["own", "storage_vpp", "proportional_reserve", "two_stage"]
    features = {each for n, each in enumerate(FEATURES) if (3 * seed + 7) % 8 >> n & 1}
    strategies, limits = ["co_optimised", others[seed % 4]], {"limits"} if seed % 3 else set()
    desk, rng, wind_mw = drawn_desk(tmp_path, seed, strategies, 0.1, 5, features | limits)
    newer_mw = (wind_mw + rng.normal(0, 2, len(wind_mw))).clip(0, CAPACITY_MW)
    desk.blow(
        wind_mw, 2, (newer_mw + rng.normal(0, 2, len(wind_mw))).clip(0, CAPACITY_MW), newer_mw
    )
    if features - {"eastern"}:
        desk.measure(4 + 0.45 * newer_mw)
    moments = [None]
    if seed % 2:  # bid live, with a trader and a market that have their own ideas
        moments = [desk.at("07:00"), desk.at("11:30"), desk.at("09:40", 0), None]
        hour = (desk.times.tz_convert(desk.rules.day_zone).hour - 1) % 24
        desk.overrule("day_ahead", 4, 8, 2, 'note = "crane on site"')
        for name in desk.rules.reserves:
            desk.tell(name, hour < 3, 3, 44, desk.rules.result_time(name))
        for name, product in desk.rules.balancing.items():
            desk.tell(name, hour == 1 + product.sign, 3, 70, desk.at("04:00", 0))
        both_sides = {"trade_mw": -1.0, "opposite_mw": 3.0, "opposite_price": 30.0}
        desk.tell("continuous", hour == 14, 1, 70, desk.at("09:00", 0), **both_sides)
    for now in moments:
        assets = ASSETS if now is None else ["ledger"]
        if seed % 4 == 3 and now == moments[2]:
            desk.halt(now)
        assert [
            each for each in desk.run(now, assets) if "fault" in each or "infeasible" in each
        ] == []
        if now in (moments[0], None):
            writes = dict(desk.lake.writes)
            desk.run(now and now + MINUTE, assets)
            assert desk.lake.writes == writes
    settled = desk.read("settlements")
    assert len(settled) == 2 * len(desk.rules.periods)
    is_modelled = settled["basis"].str.endswith("modelled steering")
    assert is_modelled.any() == ("steering" in features)
    if "regulation" not in features:
        assert settled["pjm_score"].isna().all()
    elif len(replayed := desk.read("setpoints")):
        assert replayed["start_utc"].between(desk.times[0], desk.times[-1] + HOUR).all()
        assert settled["pjm_score"].dropna().between(0, 1).all()
    if seed % 2:
        origins = set(desk.read("ledger", "strategy = 'co_optimised'")["origin"])
        assert ("halted" in set(desk.read("ledger")["note"])) == (seed % 4 == 3)
        assert origins >= {"strategy", "trader", "simulated"}
        late = "strategy = 'co_optimised' AND kind <> 'order' AND segment IN ('continuous', 'balancing')"
        assert set(desk.read("ledger", late)["origin"]) == {"market"}
        fills = (
            desk.read("ledger", f"{late} AND kind = 'fill'").groupby("step")[["mw", "price"]].mean()
        )
        assert fills.to_numpy().tolist() == [[-1, 30], [2, 70], [-2, 30]]


@pytest.mark.parametrize("seed", seeds(200, 208))
def test_any_storage_alone_passes_the_checker_and_a_second_run_changes_nothing(tmp_path, seed):
    features = {"alone", "limits", ["continuous", "", "eastern"][seed % 4 % 3]}
    strategies = ["co_optimised", ["own", "perfect_foresight", "point_forecast"][seed % 3]]
    desk, _, _ = drawn_desk(tmp_path, seed, strategies, 0.1, 5, features)
    moments = [None]
    if seed % 2:
        moments = [desk.at("07:00"), desk.at("11:30"), desk.at("09:40", 0), None]
        desk.overrule("day_ahead", 4, 6, -1)
    for now in moments:
        causes = desk.run(now, ASSETS if now is None else ["ledger"])
        assert [each for each in causes if "fault" in each or "infeasible" in each] == []
    writes = dict(desk.lake.writes)
    desk.run()
    assert desk.lake.writes == writes
    assert len(desk.read("settlements")) == 2 * len(desk.rules.periods)
    assert desk.settled()["revenue"].sum() > 0


@pytest.mark.parametrize("seed", range(400, 406))
def test_strategies_earn_the_same_side_by_side_as_alone_and_as_in_a_trial(tmp_path, seed):
    strategies = ["co_optimised", "own", "point_forecast", "proportional_reserve", "secure_offer"]
    features = {"no storage" * (seed < 405), ["continuous", "site terms", "steering"][seed % 3]}
    desk, rng, wind_mw = drawn_desk(tmp_path, seed, strategies, 0.1, 5, features)
    metered_mw = (wind_mw + rng.normal(0, 4, len(wind_mw))).clip(0, CAPACITY_MW)
    metered_mw[5] = np.nan
    desk.blow(wind_mw, 2, metered_mw, wind_mw * 0.9)
    if "steering" in features:
        desk.measure(4 + 0.45 * wind_mw)
    desk.run()
    stored = desk.read("settlements")
    assert len(stored) == len(strategies) * (len(wind_mw) - 1)

    def backtest(settings):
        return Backtest(Inputs(desk.home, settings, desk.lake, [desk.day], date(2100, 1, 1), ""))

    pd.testing.assert_frame_equal(
        backtest(desk.settings).trade_and_settle(), stored, check_exact=True
    )
    ledger = desk.read("ledger")
    for label, mine in stored.groupby("strategy"):
        alone = backtest(desk.settings.with_only({("p", label)})).settle(ledger)
        pd.testing.assert_frame_equal(alone, mine.reset_index(drop=True), check_exact=True)


@pytest.mark.parametrize("seed", range(300, 306))
def test_a_walk_that_begins_at_any_gate_plans_the_same_and_within_the_plant(tmp_path, seed):
    features = {"continuous", "alone" * (seed % 3 == 0)}
    desk, rng, wind_mw = drawn_desk(tmp_path, seed, ["co_optimised"], 0.1, 5, features)
    if "alone" not in features:
        desk.blow(wind_mw, 2, wind_mw * 0.9, wind_mw * 0.8)
    desk.run(assets=[])
    inputs = Inputs(desk.home, desk.settings, desk.lake, [desk.day], date(2100, 1, 1), "")
    real = RealResults(desk.read("real_awards"), desk.settings)
    exchanges = Exchanges(inputs.prices(), real, desk.settings, END_OF_TIME)
    (day,) = inputs.trading_days(exchanges)
    exchange, nothing = exchanges.open("p", "co_optimised", day.rules, None)
    whole = day.trade("co_optimised", exchange, Closed(nothing)).ledger
    gate = rng.choice(day.rules.traded["continuous"].gates[2:])
    earlier = {name: each.gates < gate for name, each in whole.rules.traded.items()}
    again = day.trade(
        "co_optimised", exchange, Closed(whole, earlier).with_those_after(gate)
    ).ledger
    for column in ("mw", "storage_mw"):
        found, expected = (each.column("order", "continuous", column) for each in (again, whole))
        np.testing.assert_allclose(found, expected, atol=0.01)
    plant, known_mw = day.as_known.plant_at(gate), day.as_known.forecast.power_mw(0.5, END_OF_TIME)
    points = plant_setpoints(plant, whole.commitments(), known_mw)
    output_mw = np.minimum((known_mw - points.wind_hold_back_mw).clip(0), points.wind_limit_mw)
    assert (output_mw + points.storage_mw <= plant.grid.export_limit_mw + 1e-6).all()
    assert (points.storage_mw <= plant.discharge_mw + 1e-6).all()


@pytest.mark.parametrize("seed", range(100, 120))
def test_in_the_one_scenario_that_was_planned_on_settled_revenue_equals_planned(tmp_path, seed):
    features = {"eastern"} if seed % 4 == 0 else set()
    desk, _, wind_mw = drawn_desk(tmp_path, seed, ["co_optimised"], 0.001, 0, features)
    desk.blow(wind_mw)
    assert [each for each in desk.run() if "fault" in each or "infeasible" in each] == []
    planned, settled = desk.read("bids")["planned_revenue"].sum(), desk.settled()["revenue"].sum()
    # The plan counts a call's losses as if storage were idle meanwhile, and knows only roughly who serves it.
    # It also expects to pay the continuous spread on pro rata calls, which an intraday auction saves.
    saves_spread = desk.rules.intraday and "pro_rata" in desk.rules.reserves
    is_called_from_storage = desk.settings.portfolios["p"].storage and (
        desk.rules.balancing or saves_spread
    )
    # Under a mark-up a surplus can get more than a deficit costs, which a linear programme cannot hold.
    is_rough = is_called_from_storage or desk.rules.imbalance == "mark_up"
    assert settled == pytest.approx(planned, rel=0.02 if is_rough else 0.001)
