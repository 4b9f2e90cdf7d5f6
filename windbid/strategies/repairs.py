"""Fitting offers that were made one by one to the rules that link their products.

A rule of thumb or a user's strategy knows nothing of those, and relies on this. An optimiser has them as
constraints.
"""

from dataclasses import replace

import numpy as np

from windbid.markets.offers import (
    TOLERANCE_MW,
    Offer,
    block_mean,
    covering_mw,
    offered_mw,
    round_down_mw,
    round_nearest_mw,
    round_up_mw,
    tied_energy_mw,
    within_share_of_energy,
)
from windbid.strategies.outlook import Outlook


def repaired(planned: list[Offer], outlook: Outlook) -> list[Offer]:
    rules = outlook.rules
    energy = [offer for offer in planned if offer.product == rules.energy]
    if rules.energy in outlook.submitted:
        energy = outlook.submitted[rules.energy]
    elif energy:
        energy = _covering_downward_reserve(energy, outlook)
        energy = _covering_tied_reserve(_within_the_plant(energy, outlook), outlook)
    reserves = [offer for offer in planned if offer.product != rules.energy]
    return within_share_of_energy([*energy, *reserves], rules, outlook.bid_limit_mw)


def _covering_downward_reserve(energy: list[Offer], outlook: Outlook) -> list[Offer]:
    """So much of the energy is sold at any price that downward reserve has something to turn down.

    The bid grows for that only as far as the forecast goes.
    """
    rules, capacity_mw, won_mw = outlook.rules, outlook.bid_limit_mw, outlook.committed_mw
    downward = [won_mw[n][rules.block_of(n)] for n in rules.obliging("down") if n in won_mw]
    if not downward:
        return energy
    product = rules.products[rules.energy]
    expected_mw = block_mean(outlook.point_mw - outlook.held_back_mw, rules, rules.energy)
    there_mw = np.maximum(
        offered_mw(energy, rules, rules.energy), round_nearest_mw(expected_mw, product, capacity_mw)
    )
    cover_mw = np.minimum(covering_mw(np.sum(downward, axis=0), rules, capacity_mw), there_mw)
    offers, left_mw = [], cover_mw
    for offer in energy:
        quantity_mw = round_down_mw(offer.quantity_mw - left_mw, product, capacity_mw)
        left_mw = np.maximum(left_mw - offer.quantity_mw, 0)
        offers.append(replace(offer, quantity_mw=quantity_mw))
    return [*offers, Offer(rules.energy, cover_mw)]


def _within_the_plant(energy: list[Offer], outlook: Outlook) -> list[Offer]:
    """No more is sold than an outage or the connection lets through."""
    product, left_mw = outlook.rules.products[outlook.rules.energy], outlook.most_energy_mw
    offers = []
    for offer in energy:
        legal_mw = round_down_mw(left_mw, product, outlook.bid_limit_mw)
        offers.append(replace(offer, quantity_mw=np.minimum(offer.quantity_mw, legal_mw)))
        left_mw = left_mw - offers[-1].quantity_mw
    return offers


def _covering_tied_reserve(energy: list[Offer], outlook: Outlook) -> list[Offer]:
    """The first step is raised to what the reserves that were bid earlier are a share of."""
    rules, (first, *others) = outlook.rules, energy
    if not rules.tied_shares:
        return energy
    earlier = [offer for offers in outlook.submitted.values() for offer in offers]
    needed_mw = covering_mw(tied_energy_mw(earlier, rules), rules, outlook.bid_limit_mw)
    lacking_mw = needed_mw - offered_mw(energy, rules, rules.energy)
    raised_mw = round_up_mw(
        first.quantity_mw + lacking_mw, rules.products[rules.energy], outlook.bid_limit_mw
    )
    quantity_mw = np.where(lacking_mw > TOLERANCE_MW, raised_mw, first.quantity_mw)
    return [replace(first, quantity_mw=quantity_mw), *others]
