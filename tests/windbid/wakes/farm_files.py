import numpy as np
import yaml

from pipelines.examples.demo_world import farm_document
from windbid.wakes.engines import choose_engine, farm_power_mw

TURBINE = "farm.turbine_type.0"


def write_farm(folder, **changes):
    """The demo's six turbines, with some entries changed; `a__b` stands for the path a.b."""
    document = farm_document()
    for path, value in changes.items():
        *steps, last = [int(s) if s.isdigit() else s for s in path.replace("__", ".").split(".")]
        entry = document
        for step in steps:
            entry = entry[step]
        entry[last] = value
    (file := folder / "farm.yaml").write_text(yaml.safe_dump(document))
    return file


def difference_pct(farm, at, yaw_deg):
    ours, theirs = (
        farm_power_mw(choose_engine(farm, name), at, yaw_deg) for name in ("compiled", "floris")
    )
    return 100 * np.abs(ours - theirs) / farm.rated_mw


def write_plain_farm(folder):
    """The demo's six turbines as a curve and a layout."""
    document = farm_document()["farm"]
    table = document["turbine_type"][0]["power_thrust_table"]
    curve = zip(table["wind_speed"], table["power"], table["thrust_coefficient"], strict=True)
    places = enumerate(zip(document["layout_x"], document["layout_y"], strict=True))
    files = folder / "curve.csv", folder / "layout.csv"
    files[0].write_text("wind_speed,power_kw,ct\n" + "".join(f"{s},{p},{t}\n" for s, p, t in curve))
    rows = "".join(f"T{n},{x},{y},100,100\n" for n, (x, y) in places)
    files[1].write_text("name,x,y,rotor_diameter_m,hub_height_m\n" + rows)
    return files
