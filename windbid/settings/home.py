"""The whole settings file."""

import hashlib
import json
import tomllib
from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import (
    Field,
    SerializeAsAny,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from windbid.days import DELIVERY_ZONE, today
from windbid.errors import SettingsError
from windbid.markets.day_product import continuous_name
from windbid.markets.model import DayRules, Market
from windbid.markets.preset_files import preset_tables
from windbid.options import Section, TimeOfDay, describe, unknown
from windbid.readers.parsing.archives import DEFAULT_LIMIT_MB
from windbid.readers.parsing.text import decode
from windbid.settings.cluster import Cluster
from windbid.settings.desk import DeskOptions
from windbid.settings.feeds import Feeds
from windbid.settings.files import FileRule
from windbid.settings.portfolio import Portfolio
from windbid.settings.system import SystemStudy
from windbid.strategies import STRATEGIES
from windbid.strategies.base import GateStrategy, HindsightStrategy, Strategy
from windbid.strategies.co_optimised import CoOptimised
from windbid.strategies.own_code import find_code, installed_kinds
from windbid.strategies.own_strategy import OwnStrategy

OF_NO_EFFECT = "cluster", "desk", "live", "bid_at", "keep_runs_days", "keep_versions_days"


class Settings(Section):
    """The top level of `windbid.toml`."""

    first_day: date = date(2010, 1, 1)
    """The first delivery day that can be run: where the partitions begin."""
    live: bool = False
    """Whether the daily schedules start switched on. They can also be switched in the UI."""
    bid_at: TimeOfDay | None = None
    """The CET time of the morning run; by default 45 minutes before the first gate."""
    portfolios: dict[str, Portfolio] = {}
    """What to bid for, by name."""
    markets: dict[str, Market] = {}
    """Markets of your own, or presets with changes, by name."""
    strategies: dict[str, SerializeAsAny[Strategy]] = {}
    """Options of a built-in strategy, or a new name with a `kind`: a built-in strategy, a Python file in
    the home or an installed entry point."""
    files: tuple[FileRule, ...] = ()
    """How to read input files that do not say everything themselves."""
    feeds: Feeds = Feeds()
    """The publishers to download from. None is contacted unless it has a table here."""
    system_impact: SystemStudy = SystemStudy()
    """The areas and reserve shares of the system study."""
    desk: DeskOptions = DeskOptions()
    """When the desk makes its orders, and how it sends them."""
    cluster: Cluster | None = None
    """The servers for running on several machines."""
    stale_after_days: float = Field(7, gt=0)
    """A source whose newest value is older than this is reported as stale. So is, with a notice, each price
    series and meter that live orders rest on."""
    max_file_mb: float = Field(DEFAULT_LIMIT_MB, gt=0)
    """Larger input files are refused, also when they are only larger once unpacked."""

    keep_runs_days: int = Field(14, ge=0)
    """Upkeep deletes the daemon's routine runs from Dagster's history after this many days."""
    keep_versions_days: int | None = Field(None, ge=1)
    """The nightly upkeep deletes the tables' replaced versions after this many days; by default never."""

    @model_validator(mode="before")
    @classmethod
    def _presets_by_name(cls, given: Any) -> Any:
        """A portfolio may name a preset that has no table under `markets`."""
        if not isinstance(given, dict):
            return given
        portfolios, markets = given.get("portfolios", {}), given.get("markets", {})
        if not (isinstance(portfolios, dict) and isinstance(markets, dict)):
            return given
        named = {str(table.get("market")) for table in portfolios.values() if type(table) is dict}
        presets = {name: {"preset": name} for name in sorted(named & set(preset_tables()))}
        return given | {"markets": presets | markets}

    @field_validator("strategies", mode="before")
    @classmethod
    def _by_kind(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict):
            return given
        home = Path((info.context or {}).get("home", "."))
        return {name: _strategy(name, table, home) for name, table in given.items()}

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        for name, portfolio in self.portfolios.items():
            if portfolio.market not in self.markets:
                cause = unknown("market", portfolio.market, [*self.markets, *preset_tables()])
                raise ValueError(
                    f"portfolios.{name}.market: {cause}. Define your own under [markets.NAME]"
                )
            for site in portfolio.sites.values():
                site.keep_days_of(self.markets[portfolio.market].day_zone)
            traded = [*self.markets[portfolio.market].traded]
            traded.append(continuous_name(traded))
            for product in set(portfolio.products or ()) - set(traded):
                raise ValueError(
                    f"portfolios.{name}.products: {unknown('product', product, traded)}"
                )
        for name, portfolio in self.portfolios.items():
            for strategy in portfolio.strategies:
                if strategy not in self.strategies and strategy not in STRATEGIES:
                    cause = unknown("strategy", strategy, [*self.strategies, *STRATEGIES])
                    raise ValueError(f"portfolios.{name}.strategies: {cause}")
                if not portfolio.sites and self.strategy(strategy).needs_wind:
                    raise ValueError(
                        f"portfolios.{name}.strategies: {strategy} bids wind, and {name} has no sites"
                    )
                try:
                    self.strategy(strategy).check_market(self.markets[portfolio.market])
                except ValueError as error:
                    raise ValueError(f"strategies.{strategy}: {error}") from None
            if portfolio.strategy not in (None, *self.real_strategies(name)):
                cause = unknown(
                    "real strategy of it", str(portfolio.strategy), self.real_strategies(name)
                )
                raise ValueError(f"portfolios.{name}.strategy: {cause}")
        return self

    def rebids(self, portfolio: Portfolio) -> bool:
        """Whether any of its strategies trades an hour ahead."""
        return any(self.trades_continuously(portfolio, each) for each in portfolio.strategies)

    def trades_continuously(self, portfolio: Portfolio, label: str) -> bool:
        strategy, traded = self.strategy(label), self.markets[portfolio.market].traded
        is_listed = continuous_name(traded) in (portfolio.products or ())
        if isinstance(strategy, HindsightStrategy):
            strategy = self.optimiser
        if not portfolio.sites:
            return is_listed and (strategy.takes_later_gates or strategy.trades_late)
        if strategy.takes_later_gates:
            return is_listed or portfolio.storage is not None
        return bool(strategy.rebids(portfolio.storage)) or (is_listed and strategy.trades_late)

    @property
    def optimiser(self) -> CoOptimised:
        """`co_optimised` with the user's options, which the hindsight benchmarks bid with."""
        strategy = self.strategy("co_optimised")
        assert isinstance(strategy, CoOptimised)
        return strategy

    def uses_scenarios(self, name: str) -> bool:
        """Whether any of a portfolio's strategies plans on the table `scenarios`."""
        return any(self.strategy(each).uses_scenarios for each in self.portfolios[name].strategies)

    def optimises(self, name: str) -> bool:
        """Whether any of a portfolio's strategies bids on the joint scenarios."""
        return any(
            isinstance(self.strategy(each), CoOptimised)
            for each in self.portfolios[name].strategies
        )

    def looks_an_hour_ahead(self, name: str) -> bool:
        """Whether a portfolio needs hour-ahead forecasts: by request, to re-bid, or for balancing energy."""
        portfolio, balancing = self.portfolios[name], self.market_of(name).balancing.values()
        volunteers = portfolio.can_curtail and any(
            each.enabled and each.voluntary for each in balancing
        )
        real = map(self.strategy, self.real_strategies(name))
        is_late = any(each.trades_late or each.takes_later_gates for each in real)
        is_needed = portfolio.hour_ahead or self.rebids(portfolio) or (volunteers and is_late)
        return is_needed and bool(portfolio.sites)

    def tomorrow(self) -> date:
        """By the clock of the markets' delivery days, if they all have the same."""
        zones = {self.markets[each.market].day_zone for each in self.portfolios.values()}
        return today(zones.pop() if len(zones) == 1 else DELIVERY_ZONE) + timedelta(1)

    def strategy(self, name: str) -> Strategy:
        return (
            self.strategies[name] if name in self.strategies else _with_defaults(STRATEGIES[name])
        )

    def real_strategies(self, portfolio: str) -> list[str]:
        """Those that could be followed."""
        listed = self.portfolios[portfolio].strategies
        return [name for name in listed if isinstance(self.strategy(name), GateStrategy)]

    def chosen_strategy(self, portfolio: str) -> str | None:
        return self.portfolios[portfolio].strategy or next(
            iter(self.real_strategies(portfolio)), None
        )

    def markets_in_use(self) -> dict[str, Market]:
        """Each with the products that any of its portfolios trades."""
        traded: dict[str, set[str]] = {}
        for name, portfolio in self.portfolios.items():
            products = self.market_of(name).traded
            traded.setdefault(portfolio.market, set()).update(
                n for n, each in products.items() if each.enabled
            )
        listed = {each.market for each in self.portfolios.values() if each.products is not None}
        stores = {each.market for each in self.portfolios.values() if each.storage}
        return {
            n: _as_used(self.markets[n], names if n in listed else None, has_storage=n in stores)
            for n, names in traded.items()
        }

    def portfolio_days(self, days: Sequence[date]) -> Iterator[tuple[str, Portfolio, DayRules]]:
        """Each portfolio, by name, with its market's rules on each of the days."""
        for name, portfolio in self.portfolios.items():
            for day in days:
                if day not in portfolio.skip_days:
                    yield name, portfolio, self.market_of(name).rules_on(day)

    def traded_days(self, days: Sequence[date]) -> Iterator[tuple[str, Portfolio, DayRules]]:
        """The same, for the portfolios that have prices to clear and settle against."""
        return (each for each in self.portfolio_days(days) if each[1].settle_on != "nothing")

    def digest(self) -> str:
        """A hash of what the settings mean: not comments, stated defaults, or where and when runs go."""
        meaning = self.model_dump(mode="json", exclude=set(OF_NO_EFFECT))
        meaning["kinds"] = {name: type(each).__name__ for name, each in self.strategies.items()}
        return _hashed(meaning)

    def shared_digest(self) -> str:
        """The same without the strategies, for what all of them build on."""
        own = {
            "strategies": True,
            "portfolios": {"__all__": {"strategies", "strategy", "submission"}},
        }
        left_out: dict[str, Any] = dict.fromkeys(OF_NO_EFFECT, True) | own
        return _hashed(self.model_dump(mode="json", exclude=left_out))

    def portfolio_digest(self, name: str) -> str:
        """A hash of what one portfolio's strategies share: its own table and its market's."""
        left_out = {"strategies", "strategy", "submission", "note"}
        portfolio = self.portfolios[name].model_dump(mode="json", exclude=left_out)
        return _hashed([portfolio, self.market_of(name).model_dump(mode="json")])

    def strategy_digest(self, portfolio: str, name: str) -> str:
        """A hash of all else that one strategy's rows depend on."""
        strategy, is_chosen = self.strategy(name), name == self.chosen_strategy(portfolio)
        parts = [type(strategy).__name__, strategy.model_dump(mode="json"), is_chosen]
        if isinstance(strategy, HindsightStrategy):
            parts.append(self.optimiser.model_dump(mode="json"))
        return _hashed(parts)

    def with_only(self, strategies: Collection[tuple[str, str]]) -> "Settings":
        """With just these portfolios' strategies."""
        portfolios = {
            name: each.model_copy(
                update={
                    "strategies": tuple(
                        label for label in each.strategies if (name, label) in strategies
                    ),
                    "strategy": self.chosen_strategy(name),
                }
            )
            for name, each in self.portfolios.items()
        }
        return self.model_copy(update={"portfolios": portfolios})

    def market_of(self, portfolio: str) -> Market:
        """With the products that it trades."""
        return self._own_markets[portfolio]

    @cached_property
    def _own_markets(self) -> dict[str, Market]:
        return {
            name: _as_used(self.markets[each.market], each.products, has_storage=bool(each.storage))
            for name, each in self.portfolios.items()
        }


@cache
def _with_defaults(kind: type[Strategy]) -> Strategy:
    return kind()


def _as_used(market: Market, products: Collection[str] | None, *, has_storage: bool) -> Market:
    """With just these products, or all that are on. Only storage needs the price drivers."""
    market = market if products is None else market.trading(products)
    return market if has_storage else market.model_copy(update={"price_drivers": False})


def _hashed(meaning: object) -> str:
    return hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest()[:12]


def _strategy(name: str, table: Any, home: Path) -> Any:
    if not isinstance(table, dict):
        return table
    kind, options = (
        str(table.get("kind", name)),
        {key: value for key, value in table.items() if key != "kind"},
    )
    code = None if kind in STRATEGIES else find_code(kind, home)
    if kind not in STRATEGIES and code is None:
        hint = "" if "kind" in table else " (a variant needs `kind`)"
        raise ValueError(
            f"{name}: {unknown('strategy', kind, [*STRATEGIES, *installed_kinds()])}{hint}"
        )
    if name in STRATEGIES and kind != name:
        raise ValueError(f"{name}: a variant of {kind} cannot take a built-in strategy's name")
    try:
        return OwnStrategy.of(code, options) if code else STRATEGIES[kind](**options)
    except ValidationError as error:
        raise ValueError(f"{name}: {describe(error)}") from None


def parse_settings(content: bytes | str, file: str = "windbid.toml") -> Settings:
    """Validate the text of a settings file."""
    try:
        text = content if isinstance(content, str) else decode(content, file).decode()
        return Settings.model_validate(tomllib.loads(text), context={"home": Path(file).parent})
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{file}: {error}") from None
    except ValidationError as error:
        raise SettingsError(f"{file}: {describe(error)}") from None
