"""PyWake on a case that `benchmarks.wake_peers` wrote. This runs in PyWake's own environment."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from py_wake.deficit_models import NOJDeficit, TurboGaussianDeficit
from py_wake.deficit_models.utils import ct2a_mom1d
from py_wake.ground_models import Mirror
from py_wake.rotor_avg_models import GridRotorAvg
from py_wake.site import UniformSite
from py_wake.superposition_models import SquaredSum
from py_wake.wind_farm_models import PropagateDownwind
from py_wake.wind_turbines import WindTurbine
from py_wake.wind_turbines.power_ct_functions import PowerCtTabular

case = json.loads(Path(sys.argv[1]).read_text())
curves = PowerCtTabular(case["curve_ms"], case["curve_mw"], "MW", case["thrust"])
turbine = WindTurbine("peer", case["diameter_m"], case["hub_height_m"], curves)
across_r, above_r = (2 * np.array(case[name]) for name in ("across_d", "above_d"))
points = GridRotorAvg(across_r, above_r) if len(across_r) > 1 else None
if case["model"] == "jensen":
    deficit = NOJDeficit(k=0.05, ct2a=ct2a_mom1d, rotorAvgModel=points)
else:
    ground = Mirror(superpositionModel=SquaredSum())
    deficit = TurboGaussianDeficit(ct2a=ct2a_mom1d, rotorAvgModel=points, groundModel=ground)
    deficit.WS_key = "WS_jlk"
site = UniformSite(ti=case["turbulence"])
model = PropagateDownwind(site, turbine, deficit, superpositionModel=SquaredSum())

seconds = []
for _ in range(2):
    began = time.process_time()
    wind = {"wd": case["directions_deg"], "ws": case["speeds_ms"]}
    power_w = model(case["x_m"], case["y_m"], **wind, return_simulationResult=False)[2]
    seconds.append(time.process_time() - began)
print(json.dumps({"seconds": min(seconds), "mw": (power_w.sum(axis=0) / 1e6).ravel().tolist()}))
