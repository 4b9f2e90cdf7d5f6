"""The whole settings file."""

import hashlib
import json
import tomllib
from collections.abc import Iterator, Sequence
from datetime import date
from functools import cached_property
from typing import Any, Self

from pydantic import Field, SerializeAsAny, ValidationError, field_validator, model_validator

from windbid.errors import SettingsError
from windbid.markets.model import DayRules, Market
from windbid.markets.preset_files import preset_tables
from windbid.options import Section, TimeOfDay, describe, unknown
from windbid.readers.parsing.archives import DEFAULT_LIMIT_MB
from windbid.readers.parsing.text import decode
from windbid.settings.cluster import Cluster
from windbid.settings.feeds import Feeds
from windbid.settings.files import FileRule
from windbid.settings.portfolio import Portfolio
from windbid.settings.system import SystemStudy
from windbid.strategies import STRATEGIES
from windbid.strategies.base import GateStrategy, Strategy
from windbid.strategies.perfect_foresight import PerfectForesight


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
    """Options of a built-in strategy, or a variant under a new name with `kind` naming its base."""
    files: tuple[FileRule, ...] = ()
    """How to read input files that do not say everything themselves."""
    feeds: Feeds = Feeds()
    """The publishers to download from. None is contacted unless it has a table here."""
    system_impact: SystemStudy = SystemStudy()
    """The areas and reserve shares of the system study."""
    cluster: Cluster | None = None
    """The servers for running on several machines."""
    stale_after_days: float = Field(7, gt=0)
    """A source whose newest value is older than this is reported as stale."""
    max_file_mb: float = Field(DEFAULT_LIMIT_MB, gt=0)
    """Larger input files are refused, also when they are only larger once unpacked."""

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
    def _by_kind(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {name: _strategy(name, table) for name, table in given.items()}

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        for name, portfolio in self.portfolios.items():
            if portfolio.market not in self.markets:
                cause = unknown("market", portfolio.market, [*self.markets, *preset_tables()])
                raise ValueError(
                    f"portfolios.{name}.market: {cause}. Define your own under [markets.NAME]"
                )
            for product in set(portfolio.products or ()) - set(
                traded := self.markets[portfolio.market].traded
            ):
                raise ValueError(
                    f"portfolios.{name}.products: {unknown('product', product, traded)}"
                )
        for name, portfolio in self.portfolios.items():
            for strategy in portfolio.strategies:
                if strategy not in self.strategies and strategy not in STRATEGIES:
                    cause = unknown("strategy", strategy, [*self.strategies, *STRATEGIES])
                    raise ValueError(f"portfolios.{name}.strategies: {cause}")
                try:
                    self.strategy(strategy).check_market(self.markets[portfolio.market])
                except ValueError as error:
                    raise ValueError(f"strategies.{strategy}: {error}") from None
            if portfolio.strategy not in (None, *self.real_strategies(name)):
                cause = unknown(
                    "real strategy of it", str(portfolio.strategy), self.real_strategies(name)
                )
                raise ValueError(f"portfolios.{name}.strategy: {cause}")
            hindsight = (
                isinstance(self.strategy(each), PerfectForesight) for each in portfolio.strategies
            )
            corrects = any(each.enabled for each in self.market_of(name).intraday.values())
            if (self.rebids(portfolio) or corrects) and any(hindsight):
                raise ValueError(
                    f"portfolios.{name}.strategies: perfect_foresight has no storage or intraday trades, "
                    "so it would be no upper bound here; leave it out of this portfolio"
                )
        return self

    def rebids(self, portfolio: Portfolio) -> bool:
        """Whether any of its strategies trades an hour ahead."""
        return any(self.strategy(each).rebids(portfolio.storage) for each in portfolio.strategies)

    def strategy(self, name: str) -> Strategy:
        return self.strategies[name] if name in self.strategies else STRATEGIES[name]()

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
        return {
            n: self.markets[n].trading(names) if n in listed else self.markets[n]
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
        meaning = self.model_dump(mode="json", exclude={"cluster", "live", "bid_at"})
        meaning["kinds"] = {name: type(each).__name__ for name, each in self.strategies.items()}
        return hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest()[:12]

    def market_of(self, portfolio: str) -> Market:
        """With the products that it trades."""
        return self._own_markets[portfolio]

    @cached_property
    def _own_markets(self) -> dict[str, Market]:
        return {
            name: self.markets[each.market]
            if each.products is None
            else self.markets[each.market].trading(each.products)
            for name, each in self.portfolios.items()
        }


def _strategy(name: str, table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    kind = str(table.get("kind", name))
    if kind not in STRATEGIES:
        hint = "" if "kind" in table else " (a variant needs `kind`)"
        raise ValueError(f"{name}: {unknown('strategy', kind, STRATEGIES)}{hint}")
    if name in STRATEGIES and kind != name:
        raise ValueError(f"{name}: a variant of {kind} cannot take a built-in strategy's name")
    try:
        return STRATEGIES[kind](**{key: value for key, value in table.items() if key != "kind"})
    except ValidationError as error:
        raise ValueError(f"{name}: {describe(error)}") from None


def parse_settings(content: bytes | str, file: str = "windbid.toml") -> Settings:
    """Validate the text of a settings file."""
    try:
        text = content if isinstance(content, str) else decode(content, file).decode()
        return Settings(**tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{file}: {error}") from None
    except ValidationError as error:
        raise SettingsError(f"{file}: {describe(error)}") from None
