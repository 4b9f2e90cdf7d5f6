"""Writing the docs' reference pages from the registry and the settings: `make docs`."""

import ast
import inspect
import json
import sys
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import dagster as dg
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from pipelines.graph.build import all_assets
from windbid.control.options import Proof, Regulation
from windbid.documents.options import Cim, Codes, NordPool, Submission
from windbid.forecasts.options import Weather
from windbid.markets.late_products import BalancingEnergy, Continuous, IntradayAuction
from windbid.markets.model import Market
from windbid.markets.order_limits import Limits
from windbid.markets.overrides import Override
from windbid.markets.products import Product
from windbid.masts.options import Mast
from windbid.options import Section
from windbid.plant.outage import SiteOutage
from windbid.plant.storage import Storage
from windbid.readers.parsing.options import ColumnRule
from windbid.scenarios.options import Scenarios
from windbid.settings import feeds
from windbid.settings.cluster import Cluster
from windbid.settings.desk import DeskOptions
from windbid.settings.files import FileRule
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.settings.site import CapacityChange, PowerSeries, Site
from windbid.settings.system import SystemStudy
from windbid.settlement.contracts import Support
from windbid.strategies import STRATEGIES
from windbid.tables.columns import COLUMNS
from windbid.tables.registry import TABLES, TableSpec
from windbid.wakes.options import Outage, Wakes

MARKER = "<!-- `make docs` writes the rest of this page. -->\n"
BOOKKEEPING = {
    "made_days": "What each portfolio's day was made from, in parts, by which `windbid status` judges it.",
    "home_files": "The settings, strategies, overrides and farm files of the latest run, by content.",
    "named_versions": "The names that `windbid name` has given.",
    "withdrawn_files": "The contents that `windbid withdraw` has taken out.",
    "problems": "The days that an asset left out on its last run, and why.",
    "input_files": "Each file seen in the inbox; `cause` says why one was refused.",
    "input_overlaps": "Each input file that lost values to another, and how many of them differ.",
    "forecast_models": "Each portfolio's fitted models, by the month that they serve.",
    "order_record": "Every order that was made before its gate. Rows are added, and never changed.",
    "order_basis": "What each product's newest live orders rest on. Written by `ledger`.",
    "halts": "Each `windbid halt` and `windbid resume`. A portfolio's highest revision holds.",
    "bid_record": "Each strategy's newest day-before bids in the record. After a gate no run changes them.",
    "rebid_record": "The same for hour-ahead decisions, whose gate is an hour before each period.",
    "late_record": "The same for `late_bids`.",
    "reserve_settlements": "`settlements` by reserve product, in its awarded periods. Same asset.",
    "quarter_ahead_forecasts": "`hour_ahead_forecasts`'s quantiles a quarter of an hour before each period.",
    "gate_scores": "`forecast_scores`'s scores of the forecast at every gate, by hour of delivery.",
    "scenario_scores": "`forecast_scores`'s scores of the first gate's scenarios of prices and volumes.",
    "override_results": "What traders' overrides gained on each day. Written by `settlements`.",
    "stated_results": "What each file in `inbox/results/` stated. Written by `real_awards`.",
    "auction_lists": "Nord Pool's contract lists. Written by `real_awards`.",
    "finished_days": "The state that each backfilled day was last run on.",
    "settled_days": "The prices and outturn that each day of the record was last settled on.",
    "stamps": "Which costly work is up to date.",
    "lake_format": "The format of the lake.",
}
SECTIONS: dict[str, type[BaseModel]] = {
    "Top level": Settings,
    "`[desk]`": DeskOptions,
    "`[cluster]`": Cluster,
    "`[portfolios.NAME]`": Portfolio,
    "`[portfolios.NAME.sites.NAME]`": Site,
    "A site's `production`, `forecast` and `other_forecasts`": PowerSeries,
    "A site's `weather`": Weather,
    "A site's `wakes`": Wakes,
    "An entry of its `wakes.outages`": Outage,
    "An entry of a site's or storage's `outages`": SiteOutage,
    "An entry of a site's `changes`": CapacityChange,
    "A site's `mast`": Mast,
    "A portfolio's `support`": Support,
    "A portfolio's `limits`": Limits,
    "A portfolio's `storage`": Storage,
    "A portfolio's `regulation`": Regulation,
    "A portfolio's `proof`": Proof,
    "A portfolio's `scenarios`": Scenarios,
    "A portfolio's `submission`": Submission,
    "Its `nord_pool`": NordPool,
    "Its `cim`": Cim,
    "An entry of `codes`": Codes,
    "`[markets.NAME]`": Market,
    "`[markets.NAME.products.NAME]`": Product,
    "`[markets.NAME.intraday.NAME]`": IntradayAuction,
    "`[markets.NAME.continuous]`": Continuous,
    "`[markets.NAME.balancing.NAME]`": BalancingEnergy,
    **{f"`[strategies.{name}]`": kind for name, kind in STRATEGIES.items()},
    "An `[[override]]` in `overrides/`": Override,
    "`[system_impact]`": SystemStudy,
    "`[[files]]`": FileRule,
    "An entry of `columns`": ColumnRule,
    "`[feeds.energinet]`": feeds.EnerginetFeed,
    "`[feeds.neso]`": feeds.NesoFeed,
    "`[feeds.elexon]`": feeds.ElexonFeed,
    "`[feeds.regelleistung]`": feeds.RegelleistungFeed,
    "`[feeds.open_meteo]`": feeds.OpenMeteoFeed,
    "`[feeds.nord_pool]`": feeds.NordPoolFeed,
    "`[feeds.entsoe]`": feeds.EntsoeFeed,
    "`[feeds.remit]`": feeds.RemitFeed,
}


def tables_page() -> str:
    partitions = dg.DailyPartitionsDefinition("2020-01-01")
    assets = [asset for group in all_assets(partitions).values() for asset in group]
    described = {a.key.path[-1]: a.descriptions_by_key[a.key] for a in assets} | BOOKKEEPING
    shapes: dict[TableSpec, list[str]] = {}
    for name, spec in TABLES.items():
        shapes.setdefault(spec, []).append(name)
    lines = []
    for spec, names in shapes.items():
        title = "The sources" if len(names) > 2 else ", ".join(f"`{name}`" for name in names)
        lines += ["", f"## {title}", ""]
        lines += [f"- `{n}`: {described[n]}" if len(names) > 1 else described[n] for n in names]
        lines += ["", "| Column | Type | Unit | Meaning |", "| --- | --- | --- | --- |"]
        for name in spec.columns:
            column, label = COLUMNS[name], f"**`{name}`**" if name in spec.key else f"`{name}`"
            kind = column.type + (", or null" if name in spec.optional else "")
            lines.append(f"| {label} | {kind} | {column.unit} | {column.meaning} |")
    return "\n".join(lines) + "\n"


def _default(value: Any) -> str:
    if value in (None, (), {}, "", date.min, date.max) or isinstance(value, BaseModel):
        return ""
    return f"`{json.dumps(to_jsonable_python(value))}`"


def _meanings(model: type[BaseModel]) -> dict[str, str]:
    """The docstring under each key. Pydantic could read them, but would do so at every start."""
    found = {}
    for base in reversed([each for each in model.__mro__ if issubclass(each, Section)]):
        (definition,) = ast.parse(inspect.getsource(base)).body
        assert isinstance(definition, ast.ClassDef)
        for key, text in pairwise(definition.body):
            if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[ast.unparse(key.target)] = ast.literal_eval(text.value)
    return found


def settings_page() -> str:
    lines = []
    for title, model in SECTIONS.items():
        lines += ["", f"## {title}", "", inspect.cleandoc(model.__doc__ or "")]
        if model.model_fields:
            lines += ["", "| Key | Default | Meaning |", "| --- | --- | --- |"]
        for name, field in model.model_fields.items():
            meaning = _meanings(model).get(name, "")
            if get_origin(field.annotation) is Literal:
                meaning += f" One of {', '.join(map(_default, get_args(field.annotation)))}."
            default = "required" if field.is_required() else _default(field.default)
            lines.append(f"| `{field.alias or name}` | {default} | {' '.join(meaning.split())} |")
    return "\n".join(lines) + "\n"


def refreshed(docs: Path) -> dict[Path, str]:
    """Each reference page as it should be."""
    pages = {docs / "tables.md": tables_page(), docs / "settings.md": settings_page()}
    return {
        page: page.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER + generated
        for page, generated in pages.items()
    }


if __name__ == "__main__":
    for page, text in refreshed(Path(sys.argv[1])).items():
        page.write_text(text, encoding="utf-8")
