import math
from contextlib import closing
from datetime import date

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.farms import MODELS, NAMES, random_conditions, real_farm, with_model, with_rows
from resources.lake import wake_tables
from resources.lake.store import Lake, Provenance
from resources.lake.wake_tables import WakeTables
from tests.support.helpers import printed, windbid
from tests.windbid.wakes.farm_files import TURBINE, difference_pct, write_farm
from windbid.errors import InputError, WindbidError
from windbid.settings.home import parse_settings
from windbid.wakes import engines, vector_math
from windbid.wakes.audit import differences_pct, disagreement
from windbid.wakes.conditions import Conditions, power_curve_mw
from windbid.wakes.engines import choose_engine, farm_power_mw
from windbid.wakes.farm import load_farm
from windbid.wakes.geometry import advection_time_s, geometric_yaw_deg
from windbid.wakes.options import Wakes
from windbid.wakes.state import new_flow
from windbid.wakes.steering import can_steer, steer
from windbid.wakes.table import PowerTable, grid_directions_deg, table_rows

pytestmark = pytest.mark.xdist_group("wakes")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return choose_engine(load_farm(write_farm(tmp_path_factory.mktemp("farm"))))


@pytest.fixture(scope="module")
def cells(small):
    wakes = Wakes(farm="")
    return table_rows(small, wakes, grid_directions_deg(wakes))


@pytest.fixture(scope="module", params=NAMES)
def real(request, data, tmp_path_factory):
    return real_farm(request.param, data, tmp_path_factory.mktemp("real"))


@pytest.mark.parametrize("model", MODELS)
def test_real_farms_match_floris_steered_and_not(real, model):
    farm = with_model(real, model)
    at = with_rows(farm, random_conditions(6 if len(farm) > 100 else 16, 7))
    steered = np.arange(len(at)) % 2 * can_steer(farm)
    errors = difference_pct(
        farm, at, geometric_yaw_deg(farm, at.direction_deg, 25) * steered[:, None]
    )
    assert errors.mean() <= 0.05
    assert errors.max() <= 0.5


@pytest.mark.parametrize(
    "changes",
    [
        {
            "flow_field__air_density": 1.1,
            "flow_field__wind_shear": 0.25,
            "flow_field__wind_veer": 20,
        },
        {"flow_field__reference_wind_height": 60, "solver__turbine_grid_points": 2},
        {"flow_field__wind_shear": 0.0, "solver__turbine_grid_points": 1},
        {"wake__enable_secondary_steering": False, "wake__enable_yaw_added_recovery": False},
        {"wake__enable_transverse_velocities": False},
        {
            "wake__wake_velocity_parameters__cc": {
                "a_s": 0.3,
                "b_s": 0.005,
                "c_s2": 0.2,
                "a_f": 1,
                "c_f": 2,
            }
        },
        {
            "wake__wake_deflection_parameters__gauss": {
                "ad": -4,
                "bd": -0.01,
                "dm": 1.5,
                "ka": 0.2,
                "alpha": 0.3,
            }
        },
        {
            "wake__wake_turbulence_parameters__crespo_hernandez": {
                "constant": 0.4,
                "downstream": -0.5,
            }
        },
        {f"{TURBINE}.TSR": 3.0, f"{TURBINE}.power_thrust_table.cosine_loss_exponent_yaw": 3},
    ],
    ids=lambda changes: next(iter(changes)).split("__")[-1],
)
def test_every_parameter_is_taken_from_the_file(changes, small, tmp_path):
    farm, rng = load_farm(write_farm(tmp_path, **changes)), np.random.default_rng(0)
    at = Conditions.of(rng.uniform(5, 12, 30), rng.normal(270, 6, 30), rng.uniform(0.02, 0.15, 30))
    yaw_deg = rng.uniform(-25, 25, (30, 6))
    errors = difference_pct(farm, at, yaw_deg)
    moved = np.abs(
        farm_power_mw(choose_engine(farm), at, yaw_deg) - farm_power_mw(small, at, yaw_deg)
    )
    assert errors.mean() <= min(0.05, 0.25 * 100 * moved.mean() / farm.rated_mw)


def test_the_vector_maths_is_accurate():
    new_flow(1, 1)  # the first compiled call makes the formulas known to Numba
    call = numba.njit(
        lambda x: (
            vector_math.exp(x),
            vector_math.log(abs(x)),
            vector_math.reciprocal_gamma(abs(x) / 30),
        )
    )
    for x in np.linspace(-30, 30, 400, dtype=np.float32):
        expected = math.exp(x), math.log(abs(x)), 1 / math.gamma(abs(x) / 30)
        assert call(x) == pytest.approx(expected, rel=1e-5, abs=1e-6 * (x > 0))


def test_geometric_yaw_is_floriss(data, tmp_path):
    from floris.optimization.yaw_optimization.yaw_optimizer_geometric import geometric_yaw

    farm = real_farm("lillgrund", data, tmp_path)
    limits = {
        f"{at}_left_yaw_{side}": deg
        for at in ("top", "bottom")
        for side, deg in (("upper", 25), ("lower", -25))
    }
    for direction in (3.0, 120.0, 222.0):
        expected = geometric_yaw(farm.x_m, farm.y_m, direction, 92.6, **limits)
        np.testing.assert_allclose(
            geometric_yaw_deg(farm, np.array([direction]), 25)[0], expected, atol=1e-6
        )


@given(st.floats(0, 30), st.floats(-360, 720), st.floats(0, 0.4), st.floats(1, 30))
def test_steering_never_loses_and_keeps_its_limit(small, speed, direction, turbulence, limit):
    at = Conditions.of(speed, direction, turbulence)
    geometric, optimised = (steer(small, at, how, limit) for how in ("geometric", "optimised"))
    assert 0 <= geometric.unsteered_mw <= geometric.power_mw <= optimised.power_mw <= 18 + 1e-9
    assert np.abs(optimised.yaw_deg).max() <= limit
    assert farm_power_mw(small, at, optimised.yaw_deg) == pytest.approx(optimised.power_mw)


def test_the_search_nearly_reaches_the_brute_force_optimum(small):
    row = choose_engine(small.farm.without([3, 4, 5]))
    grid = np.array([(a, b, 0) for a in range(-25, 26) for b in range(-25, 26)], float)
    best_mw = farm_power_mw(row, Conditions.of(np.full(len(grid), 8), 272, 0.05), grid).max()
    found = steer(row, Conditions.of(8, 272, 0.05), "optimised")
    assert found.power_mw - found.unsteered_mw >= 0.97 * (best_mw - found.unsteered_mw) > 0.1


@pytest.mark.slow
def test_another_model_goes_to_floris_or_is_refused_but_never_approximated(tmp_path, monkeypatch):
    mixed = write_farm(tmp_path, **{f"{TURBINE}.operation_model": "mixed"})
    farm = with_model(load_farm(mixed), "gauss").without([2, 3, 4, 5])
    steered = steer(choose_engine(farm), Conditions.of([8, 0], 270, 0.05), "optimised")
    assert steered.power_mw[0] > steered.unsteered_mw[0] > steered.power_mw[1] == 0
    with pytest.raises(InputError, match="does not cover operation_model mixed"):
        choose_engine(farm, "compiled")
    monkeypatch.setattr(engines, "floris_folder", lambda: None)
    with pytest.raises(InputError, match=r"FLORIS is absent.*pip install"):
        choose_engine(farm)
    assert choose_engine(load_farm(write_farm(tmp_path))).name == "compiled"


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("farm.layout_x.1", 40, "turbines 0 and 1 .* 40 m apart"),
        ("farm.layout_y.2", float("nan"), r"farm.layout_y\[2\] is nan"),
        ("farm.layout_y", [0], "layout_x has 6 entries and layout_y 1"),
        (f"{TURBINE}.power_thrust_table.power.4", -5, r"power\[4\] is negative"),
        (
            f"{TURBINE}.power_thrust_table.wind_speed.4",
            1,
            r"wind_speed\[4\] is negative, or not above",
        ),
        (f"{TURBINE}.power_thrust_table.thrust_coefficient", [0.8], "1 thrust coefficients"),
        (f"{TURBINE}.hub_height", 30, "reaches the ground"),
        (TURBINE, "no_such", "no no_such.yaml"),
    ],
)
def test_a_broken_farm_is_refused_by_entry(tmp_path, path, value, message):
    with pytest.raises(InputError, match=message):
        load_farm(write_farm(tmp_path, **{path: value}))


def test_a_layout_in_degrees_keeps_distances_and_north(tmp_path):
    (file := tmp_path / "layout.csv").write_text(
        "Name;Latitude;Longitude\nA;60,00;5,00\nB;60,01;5,00\nC;60,00;5,01\n"
    )
    farm = load_farm(write_farm(tmp_path), file)
    offsets = np.c_[farm.x_m, farm.y_m][1:] - [farm.x_m[0], farm.y_m[0]]
    np.testing.assert_allclose(offsets, [[0, 1114.1], [558.0, 0]], atol=0.3)


def test_look_up_is_close_wraps_at_north_and_stops_at_cut_out(small, cells):
    table, at = PowerTable.of(cells), random_conditions(2000, 3, fastest_ms=28)
    direct = steer(small, at, "geometric")
    for power, expected in (("waked_mw", direct.unsteered_mw), ("steered_mw", direct.power_mw)):
        looked = table.look_up(power, at.speed_ms, at.direction_deg, at.turbulence)
        assert np.abs(looked - expected).mean() <= 0.003 * 18
    north = table.look_up("waked_mw", 8, [359, 0, 359.5, -0.5, 719.5], 0.06)
    np.testing.assert_allclose(north[2:], north[:2].mean())
    assert table.look_up("steered_mw", [0, 24.9, 25.3, 60], 45, 0.06).tolist() == pytest.approx(
        [0, 18, 0, 0]
    )
    with pytest.raises(WindbidError, match=r"wind_direction\[1\] is nan"):
        table.look_up("waked_mw", 8, [0, np.nan], 0.06)


def test_direction_uncertainty_equals_sampling_it(cells):
    table, drawn = PowerTable.of(cells), np.random.default_rng(0).normal(358, 6, 100_000)
    sampled_mw = table.look_up("waked_mw", 8, drawn, 0.06).mean()
    assert table.look_up("waked_mw", 8, 358, 0.06, 6) == pytest.approx(sampled_mw, rel=3e-3)
    assert table.look_up("waked_mw", 8, 358, 0.06) < 0.9 * sampled_mw


def test_an_optimised_table_beats_a_geometric_one_cell_by_cell(small, cells):
    better = table_rows(small, Wakes(farm="", steering="optimised"), np.array([268.0]))
    plain = cells[cells["wind_direction_deg"] == 268]
    gain_mw = better["steered_mw"].to_numpy() - plain["steered_mw"].to_numpy()
    assert gain_mw.min() >= 0
    assert gain_mw.max() > 0.05


def test_the_gain_between_the_turbulence_nodes_is_unbiased(small, cells):
    rng = np.random.default_rng(0)
    wind = rng.uniform(5, 11, 2000), rng.uniform(255, 285, 2000), rng.uniform(0.06, 0.2, 2000)
    table, exact = PowerTable.of(cells), steer(small, Conditions.of(*wind), "geometric")
    gain_mw = table.look_up("steered_mw", *wind) - table.look_up("waked_mw", *wind)
    assert gain_mw.sum() == pytest.approx((exact.power_mw - exact.unsteered_mw).sum(), rel=0.05)


def test_an_error_in_the_direction_leaves_the_gain_that_random_errors_give(small, cells):
    rows = table_rows(small, Wakes(farm="", yaw_error_deg=3), np.array([268.0]))
    plain = cells[cells["wind_direction_deg"] == 268]
    assert rows["waked_mw"].sum() < rows["steered_mw"].sum() < plain["steered_mw"].sum()
    cell = rows.iloc[(rows["steered_mw"] - rows["waked_mw"]).argmax()]
    directions_deg = np.random.default_rng(0).normal(268, 3, 4000)
    came = Conditions.of(cell["wind_speed_ms"], directions_deg, cell["turbulence_intensity"])
    yaw_deg = np.tile(cell["yaw_deg"].astype(float), (4000, 1))
    gain_mw = farm_power_mw(small, came, yaw_deg) - farm_power_mw(small, came)
    assert cell["steered_mw"] - cell["waked_mw"] == pytest.approx(gain_mw.mean(), rel=0.1)
    assert disagreement(differences_pct(small.farm, rows, 0, 3)) is None


def test_the_audit_passes_a_true_table_and_fails_a_wrong_one(small, cells):
    assert disagreement(differences_pct(small.farm, cells, 0)) is None
    assert "differs from FLORIS" in disagreement(
        differences_pct(small.farm, cells.assign(steered_mw=cells["steered_mw"] + 0.1), 0)
    )


def test_a_table_is_built_once_resumes_and_follows_its_inputs(home, monkeypatch):
    write_farm(home.path)
    text = """
    portfolios.p.market = "dk1"
    portfolios.p.sites.s.capacity_mw = 18
    [portfolios.p.sites.s.wakes]
    farm = "farm.yaml"
    direction_step_deg = 30
    outages = [{ turbines = [1], first_day = 2020-01-02, last_day = 2020-01-03 }]
    """
    monkeypatch.setitem(wake_tables.PART_SIZE, "compiled", 36)

    def stop_halfway(message):
        if " 6 of 12" in message:
            raise KeyboardInterrupt

    with closing(Lake(home.lake)) as lake:

        def build(report=lambda _: None):
            return WakeTables(home, parse_settings(text), lake).build(Provenance("", ""), report)

        with pytest.raises(KeyboardInterrupt):
            build(stop_halfway)
        quarter = lake.count("wake_power_table")
        assert [build(), build()] == [3 * quarter, 0]
        tables = WakeTables(home, parse_settings(text), lake)
        rated_mw = [
            tables("p", "s", date(2020, 1, d)).table.look_up("waked_mw", 20, 0, 0.1)
            for d in (1, 2, 3, 4)
        ]
        assert rated_mw == pytest.approx([18, 15, 15, 18])
        assert (
            tables("p", "s", date(2020, 1, 2)).yaw_deg(Conditions.of(8, 270, 0.04))[0, :4] != 0
        ).tolist()[1:] == [False, False, True]
        write_farm(home.path, flow_field__air_density=1.2)
        assert build() == lake.count("wake_power_table")


def test_advection_is_the_spacing_over_the_speed(small):
    assert advection_time_s(small.farm.without([2, 3, 4, 5]), 10) == pytest.approx(55, abs=0.5)
    assert advection_time_s(small.farm.without([1, 2, 3, 4, 5]), 10) is None


@pytest.mark.slow
def test_the_power_command(small, tmp_path):
    farm, file = write_farm(tmp_path), tmp_path / "wind.csv"
    file.write_text("wind_speed,wind_direction,turbulence_intensity\n8,270,0.06\n8,45,0.06\n")
    rows = printed(windbid("power", farm, file, "--steering", "geometric"))
    pd.testing.assert_frame_equal(
        rows.drop(columns="power_mw"), pd.read_csv(file), check_dtype=False
    )
    np.testing.assert_allclose(
        rows["power_mw"],
        steer(small, Conditions.of(8, [270, 45], 0.06), "geometric").power_mw,
        atol=1e-5,
    )
    assert rows["power_mw"].max() <= power_curve_mw(small.farm, np.array([8.0]))
    file.write_text("wind_speed,wind_direction,turbulence_intensity\n8,270,0.06\n8,NaN,0.06\n")
    gappy = windbid("power", farm, file)
    assert printed(gappy)["power_mw"].isna().tolist() == [False, True]
    assert "1 condition(s) lack a value and get no power; the first is number 2" in gappy.stderr
