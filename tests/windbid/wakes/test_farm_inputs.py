import sys
from importlib.resources import files

import numpy as np
import pytest
import yaml

from resources.lake.store import Provenance
from resources.lake.wake_tables import WakeTables
from tests.support.helpers import DAY
from tests.windbid.wakes.farm_files import TURBINE, write_farm, write_plain_farm
from windbid.errors import InputError
from windbid.settings.home import parse_settings
from windbid.wakes import turbine as turbines
from windbid.wakes.conditions import Conditions, power_curve_mw
from windbid.wakes.engines import choose_engine, farm_power_mw
from windbid.wakes.farm import load_farm
from windbid.wakes.options import Wakes
from windbid.wakes.table import PowerTable

pytestmark = pytest.mark.xdist_group("wakes")
CORNERS = {"x": [-500, -500, 2500, 2500], "y": [-500, 900, -500, 900]}
ALONE = [1, 2, 3, 4, 5]


def power_mw(farm, *wind, engine=None):
    return farm_power_mw(choose_engine(farm, engine), Conditions.of(*wind, 0.06))


def test_one_row_of_speed_ups_holds_for_every_condition(tmp_path):
    plain = load_farm(write_farm(tmp_path)).without(ALONE)
    config = CORNERS | {"speed_multipliers": [[1.125] * 4]}
    file = write_farm(tmp_path, flow_field__heterogeneous_inflow_config=config)
    farm = load_farm(file).without(ALONE)
    assert power_mw(farm, 8, [0, 180]) == pytest.approx(power_mw(plain, 9, [0, 180]))
    assert power_curve_mw(farm, np.array([8.0])) == pytest.approx(power_mw(plain, 9, 0))


def test_several_rows_of_speed_ups_go_by_the_nearest_direction(tmp_path):
    plain = load_farm(write_farm(tmp_path)).without(ALONE)
    flow = {
        "flow_field__heterogeneous_inflow_config": CORNERS
        | {"speed_multipliers": [[1.125] * 4, [0.75] * 4]},
        "flow_field__wind_directions": [0, 180],
        "flow_field__wind_speeds": [8, 8],
        "flow_field__turbulence_intensities": [0.06, 0.06],
    }
    farm = load_farm(write_farm(tmp_path, **flow)).without(ALONE)
    assert power_mw(farm, 8, [170, 350, 20]) == pytest.approx(power_mw(plain, [6, 9, 9], 0))
    flow["flow_field__heterogeneous_inflow_config"]["speed_multipliers"].append([1] * 4)
    with pytest.raises(InputError, match="one for each of the file's conditions"):
        power_mw(load_farm(write_farm(tmp_path, **flow)), 8, 0)


@pytest.mark.parametrize("engine", ["compiled", "floris"])
def test_a_library_is_found_from_any_folder(engine, tmp_path):
    plain = load_farm(write_farm(tmp_path))
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "own.yaml").write_text(yaml.safe_dump(plain.kinds[0].definition))
    farm = load_farm(write_farm(tmp_path, farm__turbine_library_path="lib", **{TURBINE: "own"}))
    assert power_mw(farm, 8, 268, engine=engine) == pytest.approx(power_mw(plain, 8, 268), 1e-3)


@pytest.mark.parametrize("waves", [{"Tp": 2.5, "Hs": 3.01}, {"Tp": 5, "Hs": 1}])
def test_a_turbine_with_curves_for_many_conditions_gives_what_floris_does(waves, tmp_path):
    from floris import FlorisModel

    document = yaml.safe_load((files("floris") / "default_inputs.yaml").read_text())
    places = {"layout_x": [0, 2000], "layout_y": [0, 0]}
    document["farm"] = places | {"turbine_type": ["iea_15MW_multi_dim_cp_ct"]}
    (file := tmp_path / "farm.yaml").write_text(yaml.safe_dump(document))
    with pytest.raises(InputError, match="multidim_conditions must give Tp and Hs"):
        load_farm(file)
    document["flow_field"]["multidim_conditions"] = waves
    file.write_text(yaml.safe_dump(document))
    model = FlorisModel(file)
    model.set(wind_speeds=[8], wind_directions=[270], turbulence_intensities=[0.06])
    model.run()
    assert power_mw(load_farm(file), 8, 270) == pytest.approx(model.get_farm_power() / 1e6, 1e-4)


def test_whatever_floris_raises_becomes_an_input_error(tmp_path, monkeypatch):
    engine = choose_engine(load_farm(write_farm(tmp_path)), "floris")
    monkeypatch.setattr(type(engine._model), "run", lambda _: [][0])
    with pytest.raises(InputError, match=r"farm\.yaml: FLORIS cannot run it: IndexError"):
        engine.turbine_power_mw(Conditions.of(8, 0, 0.06))


def test_two_csv_files_are_floriss_default_model(tmp_path):
    from floris import FlorisModel

    farm, model = load_farm(*write_plain_farm(tmp_path)), FlorisModel("defaults")
    turbine = load_farm(write_farm(tmp_path)).kinds[0].definition
    model.set(
        layout_x=farm.x_m, layout_y=farm.y_m, turbine_type=[turbine], reference_wind_height=100
    )
    model.set(wind_speeds=[8, 9], wind_directions=[270, 3], turbulence_intensities=[0.06] * 2)
    model.run()
    assert power_mw(farm, [8, 9], [270, 3]) == pytest.approx(model.get_farm_power() / 1e6, 1e-3)
    assert [Wakes(farm=name).direction_std_deg for name in ("a.csv", "a.yaml")] == [5, 0]
    assert Wakes(farm="a.csv", direction_std_deg=0).direction_std_deg == 0


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (0, "power_kw", "power", "'power' states no unit"),
        (0, "power_kw", "power_mw", r"curve.csv, row \d+: .* more than the wind holds"),
        (0, "power_kw", "power_w", "far too low"),
        (0, "\n4.0,", "\n3.2,", "curve.csv, row 4: .* not above the speed before"),
        (0, ",0.8\n", ",80\n", "curve.csv, row 2: .* not between 0 and 2"),
        (0, ",ct", ",cp", "no header with the columns wind_speed, power_kw and thrust"),
        (1, "hub_height_m", "z", "no column with the hub height; add one, or set hub_height_m"),
        (1, "T1,550.0,0.0,100", "T1,550.0,0.0,90", "its rotors differ"),
        (1, ",100\n", ",40\n", "reaches the ground"),
    ],
)
def test_a_broken_curve_or_layout_is_refused(tmp_path, file, old, new, message):
    both = write_plain_farm(tmp_path)
    both[file].write_text(both[file].read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_farm(*both)


def test_a_curve_needs_a_layout_and_its_cut_out_and_a_floris_file_no_sizes(tmp_path):
    curve, layout = write_plain_farm(tmp_path)
    with pytest.raises(InputError, match="needs a layout"):
        load_farm(curve)
    curve.write_text("\n".join(curve.read_text().splitlines()[:-2]))
    with pytest.raises(InputError, match="turbines would stop there"):
        load_farm(curve, layout)
    with pytest.raises(InputError, match="states its own rotor diameter"):
        load_farm(write_farm(tmp_path), None, 100, 100)


def test_two_csv_files_get_a_table_without_floris(home, lake, monkeypatch):
    monkeypatch.setattr(turbines, "find_spec", lambda _: None)
    monkeypatch.setitem(sys.modules, "floris", None)
    write_plain_farm(home.path)
    text = """
    portfolios.p.market = "dk1"
    portfolios.p.sites.s.capacity_mw = 18
    [portfolios.p.sites.s.wakes]
    farm = "curve.csv"
    layout = "layout.csv"
    hub_height_m = 120
    direction_step_deg = 30
    turbulence_factors = [2.0, 0.5]
    """
    tables = WakeTables(home, parse_settings(text), lake)
    assert tables.build(Provenance("", ""), print)
    site = tables("p", "s", DAY)
    assert site.whole.reference_height_m == 120
    even = PowerTable.of(site.rows(with_yaw=False))
    assert site.table.look_up("waked_mw", 8, [0, 180, 270], 0.06) == pytest.approx(
        even.look_up("waked_mw", 8, [0, 180, 270], [0.12, 0.03, 0.075])
    )
