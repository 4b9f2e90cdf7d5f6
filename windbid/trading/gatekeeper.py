"""The one check between any order and the ledger, whoever made the order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from windbid.arrays import Mask
from windbid.days import END_OF_TIME, describe_instant
from windbid.errors import DayError
from windbid.markets.order_limits import COUNTED, HELD_BACK, PASSABLE, PASSED, Limits
from windbid.markets.orders import Order
from windbid.markets.overrides import Override, overridden_blocks, overruled
from windbid.trading.exposure import Breach, Exposure

DEFAULTS = Limits()
SWITCH_ON = "To hold such orders back, add `limits = {}` to the portfolio in windbid.toml"


@dataclass(frozen=True, eq=False)
class Proposal:
    """A strategy's order at a gate, and the orders that could go in its place."""

    order: Order
    closing: Mask
    exposure: Exposure
    fallback: Callable[[], Order]
    """One that is safe."""
    obliged: Callable[[], Order]
    """No more than earlier bids and awards demand."""
    traders: Callable[[Sequence[Override]], Order]
    """Some overrides as one order."""
    broken_rule: Callable[[Order, Mask], str | None]
    """The first of its market's rules that an order breaks in some blocks."""
    own_exposure: Exposure | None = None
    """For the strategy's order, if that may take the place of energy which was sold earlier."""


@dataclass(eq=False)
class Gatekeeper:
    """For one strategy's day. Where a gate is not live it changes nothing, and only counts breaches."""

    stated_limits: Limits | None
    """Without any, only the physical limits hold an order back."""
    capacity_mw: float
    """That of the wind."""
    live_after: int = END_OF_TIME
    """The gates after this time are live."""
    overrides: Sequence[Override] = ()
    halt: str | None = None
    """The note on a halt, while there is one."""
    flags: list[str] = field(default_factory=list)
    """Of the strategy's orders, in words that follow its name."""
    override_flags: list[str] = field(default_factory=list)
    _tried: set[str] = field(default_factory=set)

    @property
    def limits(self) -> Limits:
        return self.stated_limits or DEFAULTS

    def intervenes(self, product: str) -> bool:
        """Whether a trader has a say in this product, even where the strategy makes no order."""
        return any(each.product == product for each in self.overrides)

    def untried(self) -> list[str]:
        """Flags for the overrides at whose open gates the day's walk made no order."""
        return [
            f"{each.label} waits, as {each.product} lacks recent prices or the day-before results"
            for each in self.overrides
            if each.label not in self._tried
        ]

    def admit(self, proposal: Proposal) -> Order:
        """The order that goes to the gate. `breached_limit` and `breach_action` tell of any breach."""
        product, order = proposal.exposure.product, proposal.order
        require_numbers(order, product.name, proposal.closing)
        is_live = proposal.closing & (product.gates > self.live_after)
        if self.halt is not None and is_live.any():
            halted = proposal.obliged().having(origin="trader", note=self.halt)
            return halted.only_in(is_live, order)
        own = self._checked(proposal, is_live)
        return self._with_overrides(own, proposal, is_live) if self.overrides else own

    def _holds_back(self, breach: Breach) -> bool:
        return self.stated_limits is not None or breach.limit not in PASSABLE

    def _checked(self, proposal: Proposal, is_live: Mask) -> Order:
        order, exposure = proposal.order, proposal.own_exposure or proposal.exposure
        breaches = exposure.breaches(order, proposal.closing)
        is_held = np.zeros(len(is_live), bool)
        for breach in filter(self._holds_back, breaches):
            is_held |= breach.blocks & is_live
        if is_held.any():
            order = proposal.fallback().only_in(is_held, order)
        is_new = np.ones(len(is_live), bool)
        for breach in breaches:
            holds = self._holds_back(breach)
            blocks = breach.blocks & is_new & (holds | ~is_held)
            is_new &= ~blocks
            order = _marked(order, blocks & is_held, breach.limit, HELD_BACK)
            order = _marked(order, blocks & ~is_held, breach.limit, COUNTED)
            if (blocks & is_live).any():
                what = _described(breach._replace(blocks=blocks & is_live), exposure)
                remedy = "A safe order goes instead; mend the strategy, or overrule it"
                self.flags.append(
                    f"has an order held back: {what}. {remedy}"
                    if holds
                    else f"sends an order though {what}. {SWITCH_ON}"
                )
        return order

    def _with_overrides(self, own: Order, proposal: Proposal, is_live: Mask) -> Order:
        """Each override is tried beside those before it, and is used whole or not at all."""
        exposure, order, used = proposal.exposure, own, list[Override]()
        marks: list[tuple[Mask, str, str]] = []
        for override in (each for each in self.overrides if each.product == exposure.product.name):
            blocks = overridden_blocks(override, exposure.rules) & is_live
            if not blocks.any():
                continue
            self._tried.add(override.label)
            covered = np.any([overridden_blocks(e, exposure.rules) for e in [*used, override]], 0)
            tried = overruled(own, proposal.traders([*used, override]), covered & is_live)
            if fault := proposal.broken_rule(tried, blocks):
                self.override_flags.append(f"an override is not used: {override.label}: {fault}")
                continue
            breaches = exposure.breaches(tried, blocks)
            unstated = [each for each in breaches if each.limit not in override.pass_limits]
            if refused := next(filter(self._holds_back, unstated), None):
                self.override_flags.append(_refusal(override, refused, exposure))
                marks.append((blocks, refused.limit, HELD_BACK))
                continue
            order, used = tried, [*used, override]
            for breach in reversed(breaches):
                is_passed = breach.limit in override.pass_limits
                marks.append((breach.blocks, breach.limit, PASSED if is_passed else COUNTED))
            self.override_flags += [
                f"{override.label} is used though {_described(each, exposure)}. {SWITCH_ON}"
                for each in unstated
            ]
        # Where one step was held back and another went, the ledger tells of the one that went.
        for mark in sorted(marks, key=lambda each: each[2] != HELD_BACK):
            order = _marked(order, *mark)
        return order


def require_numbers(order: Order, product: str, blocks: Mask | slice = slice(None)) -> None:
    if not np.isfinite(order.mw[:, blocks]).all() or np.isinf(order.price).any():
        raise DayError(f"the {product} order has a value that is no number, or infinite")


def _marked(order: Order, blocks: Mask, limit: str, action: str) -> Order:
    if not blocks.any():
        return order
    marks = {"breached_limit": limit, "breach_action": action}
    columns = {name: np.where(blocks, mark, order.column(name)) for name, mark in marks.items()}
    return replace(order, details={**order.details, **columns})


def _refusal(override: Override, breach: Breach, exposure: Exposure) -> str:
    remedy = (
        f'Mend it, or if it is meant add pass_limits = ["{breach.limit}"]'
        if breach.limit in PASSABLE
        else "Mend it, as the plant could not deliver it"
    )
    return f"an override is not used: {override.label}: {_described(breach, exposure)}. {remedy}"


def _described(breach: Breach, exposure: Exposure) -> str:
    """A product with a gate for each period gets the same words at each, and so one notice."""
    product, limit = exposure.product, f"the limit `{breach.limit}`"
    if product.gates[0] != product.gates[-1]:
        return f"{product.name} breaks {limit} in some periods"
    first, count, zone = breach.blocks.argmax(), breach.blocks.sum(), exposure.rules.timezone
    unit = exposure.rules.currency if breach.limit in ("price", "loss") else "MW"
    return (
        f"{product.name} breaks {limit} in {count} block(s), first at "
        f"{describe_instant(product.blocks.start[first], '%H:%M %Z', zone)} with "
        f"{breach.asked[first]:g} {unit} where {round(breach.allowed[first], 2):g} is allowed"
    )
