import numpy as np
import pytest

from benchmarks.farms import with_model
from tests.windbid.wakes.farm_files import difference_pct, write_farm
from windbid.wakes.conditions import Conditions, power_curve_mw
from windbid.wakes.engines import choose_engine, farm_power_mw
from windbid.wakes.farm import load_farm
from windbid.wakes.solver import deflection, gauss
from windbid.wakes.state import Source
from windbid.wakes.steering import can_steer, steer

pytestmark = pytest.mark.xdist_group("wakes")
UNSTEERED = {"wake__enable_secondary_steering": False}
DISC = {"solver__type": "turbine_cubature_grid"}


def farm_under(folder, velocity, deflection="gauss", rule="sosfs", own=None, shift=None, **more):
    changes = {
        "wake__model_strings__velocity_model": velocity,
        "wake__model_strings__deflection_model": deflection,
        "wake__model_strings__combination_model": rule,
        "wake__wake_velocity_parameters": {velocity: own or {}},
        "wake__wake_deflection_parameters": {deflection: shift or {}},
    }
    return load_farm(write_farm(folder, **changes | more))


@pytest.mark.parametrize("seed", range(10))
def test_the_cone_holds_all_that_a_deflected_gaussian_wake_reaches(seed):
    random = np.random.default_rng(seed)
    for _ in range(20):
        thrust, turbulence, yaw_rad = random.uniform([1e-4, 0, -0.8], [0.9999, 0.3, 0.8])
        shape = random.uniform([0.3, 0.03, 0.1, 0.001], [0.9, 0.2, 0.6, 0.02])
        wake, faintest = gauss.Parameters(*shape), random.choice([1e-5, 2e-4])
        model = deflection.GaussDeflection(random.uniform(-20, 20), 0, *shape)
        source = Source(120, 90, 8, thrust, 0.2, np.cos(yaw_rad), np.sin(yaw_rad))
        skew = deflection.wake_skew(model, source, yaw_rad, 1)
        width_m, widening = gauss.cone(wake, source, turbulence, faintest)
        furthest_m = deflection.furthest_shift_m(model, skew, turbulence)
        for behind_d in (0, *np.geomspace(0.5, 500, 8)):
            width_d = gauss.wake_width_d(wake, source, gauss.CORE_END_WIDTH_D, turbulence, behind_d)
            reach_m = gauss.reach_d(thrust, width_d, faintest) * 120
            shift_m = deflection.gauss_shift_m(model, skew, turbulence, behind_d * 120)
            assert reach_m <= width_m + widening * behind_d * 120 + 1e-3
            assert abs(shift_m) <= furthest_m + 1e-3


@pytest.mark.parametrize(
    ("models", "changes"),
    [
        (("gauss", "gauss", "fls"), {"own": {"ka": 0.2, "kb": 0.01, "alpha": 0.3, "beta": 0.2}}),
        (("gauss", "gauss", "max"), {"flow_field__wind_veer": 25, "flow_field__wind_shear": 0.3}),
        (("gauss", "jimenez"), {"shift": {"kd": 0.1, "ad": -5, "bd": -0.01}}),
        (("gauss", "none"), UNSTEERED | {"wake__model_strings__turbulence_model": "none"}),
        (("gauss",), DISC),
        (("gauss",), {"farm__layout_x": [0, 150, 320] * 2}),
        (("jensen", "jimenez", "fls"), {"own": {"we": 0.03}}),
        (("jensen", "jimenez", "max"), UNSTEERED | {"shift": {"ad": 20}}),
        (("jensen", "gauss"), {"solver__turbine_grid_points": 2}),
        (("turboparkgauss",), {"own": {"A": 0.2, "include_mirror_wake": False}}),
        (("turboparkgauss",), {"own": {"A": 0.2}, "solver__turbine_grid_points": 1}),
        (("turboparkgauss", "none", "fls"), UNSTEERED | DISC | {"solver__turbine_grid_points": 7}),
    ],
    ids=str,
)
def test_every_model_and_parameter_is_taken_from_the_file(models, changes, tmp_path):
    farm, rng = farm_under(tmp_path, *models, **changes), np.random.default_rng(0)
    at = Conditions.of(rng.uniform(5, 12, 30), rng.normal(270, 6, 30), rng.uniform(0.02, 0.15, 30))
    yaw_deg = rng.uniform(-25, 25, (30, 6)) * (farm.model_of("deflection") != "none")
    yaw_deg[:10] = 0
    errors = difference_pct(farm, at, yaw_deg)
    assert errors.mean() <= 0.03
    assert errors.max() <= 0.5


def test_jensen_gives_the_textbook_deficit(tmp_path):
    farm = farm_under(tmp_path, "jensen", "jimenez", flow_field__wind_shear=0).without([2, 3, 4, 5])
    (kind,) = farm.kinds
    waked_ms = 8 * (1 - (1 - np.sqrt(1 - 0.8)) * (50 / (50 + 0.05 * 550)) ** 2)
    power_mw = choose_engine(farm).turbine_power_mw(Conditions.of(8, 270, 0.06))[0]
    assert power_mw == pytest.approx(np.interp([8, waked_ms], kind.speed_ms, kind.power_mw), 1e-4)


def test_turbopark_is_not_steered_and_has_wakes_without_turbulence(tmp_path):
    farm = with_model(load_farm(write_farm(tmp_path)), "turboparkgauss")
    steered = steer(choose_engine(farm), Conditions.of(8, 270, [0, 1e-4]), "optimised")
    assert not can_steer(farm)
    assert not steered.yaw_deg.any()
    assert steered.power_mw[0] == pytest.approx(steered.power_mw[1], rel=1e-3)
    free_mw = farm_power_mw(choose_engine(farm, "floris"), Conditions.of(8, 45, 0.01))
    assert steered.power_mw[0] < 0.7 * free_mw
    alone = farm.without([1, 2, 3, 4, 5])
    alone_mw = farm_power_mw(choose_engine(alone, "floris"), Conditions.of(8, 0, 0.06))
    assert power_curve_mw(alone, np.array([8.0])) == pytest.approx(alone_mw)


@pytest.mark.parametrize("rule", ["sosfs", "fls", "max"])
@pytest.mark.slow
def test_the_search_nearly_reaches_the_brute_force_optimum_under_each_rule(rule, tmp_path):
    row = choose_engine(farm_under(tmp_path, "gauss", rule=rule).without([3, 4, 5]))
    grid = np.array([(a, b, 0) for a in range(-25, 26) for b in range(-25, 26)], float)
    best_mw = farm_power_mw(row, Conditions.of(np.full(len(grid), 8), 272, 0.05), grid).max()
    found = steer(row, Conditions.of(8, 272, 0.05), "optimised")
    assert found.power_mw - found.unsteered_mw >= 0.97 * (best_mw - found.unsteered_mw) > 0.1
