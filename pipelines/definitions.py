"""What `dagster dev` and `dg dev` load: the home in `WINDBID_HOME`, or the current folder."""

import dagster as dg

from pipelines.graph.build import build_definitions
from resources.home import Home


@dg.definitions
def defs() -> dg.Definitions:
    return build_definitions(Home.find())
