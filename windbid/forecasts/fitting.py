"""Fitting a portfolio's forecast models for one month, and storing them as plain arrays."""

import io
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from windbid.arrays import Floats, Ints, runs
from windbid.days import HOUR, Periods, days_between
from windbid.forecasts.ensemble import fit_ensemble, under, within
from windbid.forecasts.error_model import QUANTILES
from windbid.forecasts.features import Features
from windbid.forecasts.history import TRAINING_DAYS, History
from windbid.forecasts.lessons import FEWEST_WEATHER_HOURS, SiteLessons, learn_site
from windbid.forecasts.networks import Arrays
from windbid.forecasts.pooling import calibrate
from windbid.forecasts.ranks import probability_of
from windbid.timeline import Timeline

MODEL_VERSION = 8
"""Part of every model's key. Raise it when fitting changes, and stored models are fitted again."""

FEWEST_JOINT_DAYS = 20


@dataclass(frozen=True, eq=False)
class FittedModel:
    """Sites go by their place in the portfolio."""

    arrays: Arrays

    @classmethod
    def from_bytes(cls, content: bytes, only: str = "") -> "FittedModel":
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            return cls({name: stored[name] for name in stored if name.startswith(only)})

    def to_bytes(self) -> bytes:
        np.savez_compressed(content := io.BytesIO(), allow_pickle=False, **self.arrays)
        return content.getvalue()

    @cached_property
    def ensemble(self) -> Arrays:
        return within(self.arrays, "ensemble")

    @property
    def weather_sites(self) -> list[int]:
        return [int(n) for n in self.arrays["weather_sites"]]

    @property
    def past_ranks(self) -> Floats:
        """By day, hour and site: where past outcomes fell in their forecasts."""
        return self.arrays["past_ranks"]

    def past_median(self, place: int) -> Timeline:
        """A site's median forecast for each hour that the model learnt from."""
        median_mw = self.arrays["past_median_mw"][place].astype(float)
        start = self.arrays["past_start"][0] + HOUR * np.arange(len(median_mw))
        return Timeline(start, start + HOUR, median_mw, start).take(~np.isnan(median_mw))

    def site(self, place: int, capacity_mw: float) -> SiteLessons:
        return SiteLessons(self._by_site.get(str(place), {}), capacity_mw)

    @cached_property
    def _by_site(self) -> dict[str, Arrays]:
        places = {name.split("/")[0] for name in self.arrays}
        return {place: within(self.arrays, place) for place in places if place.isdigit()}


def fit_month(history: History, month: date) -> FittedModel:
    """Learn from the outcomes that were known at the gate for the month's first day."""
    sites, rng = history.sites, np.random.default_rng(0)
    days = days_between(month - timedelta(days=TRAINING_DAYS), month - timedelta(days=1))
    start = np.arange(*history.window(month), HOUR)
    hours, day = Periods(start, start + HOUR), history.market.day_numbers(start)
    outcome_mw = np.full((len(sites), len(hours)), np.nan)
    arrays, candidates = Arrays(), []
    past_mw = np.full((*outcome_mw.shape, len(QUANTILES)), np.nan, np.float32)
    for n, site in enumerate(sites):
        lessons = learn_site(history, site, month, hours)
        arrays |= under(str(n), lessons.arrays)
        outcome_mw[n] = lessons.outcome_mw
        if lessons.past_mw is not None:
            past_mw[n] = lessons.past_mw
        if lessons.has_weather:
            candidates.append(n)
    chosen = _fit_weather(history, days, day, outcome_mw, candidates, arrays, past_mw)
    outcome_mw[np.isnan(past_mw[..., 0])] = np.nan
    ranks = probability_of(
        outcome_mw.astype(np.float32), past_mw, QUANTILES, rng.random(outcome_mw.shape)
    )
    arrays |= {"weather_sites": np.array(chosen, np.int64), "past_ranks": _whole_days(ranks, day)}
    arrays["past_median_mw"] = past_mw[..., np.searchsorted(QUANTILES, 0.5)]
    arrays["past_start"] = start[:1]
    whole = ~np.isnan(outcome_mw).any(axis=0)
    arrays["past_calibration"] = calibrate(
        past_mw[:, whole], outcome_mw[:, whole], arrays["past_ranks"]
    )
    return FittedModel(arrays)


def _fit_weather(
    history: History,
    days: list[date],
    day: np.ndarray,
    outcome_mw: Floats,
    chosen: list[int],
    arrays: Arrays,
    past_mw: Floats,
) -> list[int]:
    """Fit the ensemble into `arrays` and `past_mw`, and return the sites that it covers."""
    while chosen:
        has_outcome = np.bincount(day - day[0], ~np.isnan(outcome_mw[chosen]).all(axis=0)) > 0
        rows = has_outcome[day - day[0]]
        parts = [
            history.training_features(tuple(chosen), each)
            for each, used in zip(days, has_outcome, strict=True)
            if used
        ]
        own = np.concatenate([part.own for part in parts], axis=1)
        shared = np.concatenate([part.shared for part in parts], axis=1)
        known = np.concatenate([part.known for part in parts], axis=1)
        capacity_mw = np.array([[history.sites[n].capacity_mw] for n in chosen])
        outcome_pu = outcome_mw[chosen][:, rows] / capacity_mw
        enough = (known & ~np.isnan(outcome_pu)).sum(axis=1) >= FEWEST_WEATHER_HOURS
        if enough.all():
            ensemble, unseen_pu = fit_ensemble(Features(own, shared, known), outcome_pu, day[rows])
            past_mw[np.ix_(chosen, rows)] = unseen_pu * capacity_mw[..., None]
            past_mw[np.ix_(chosen, rows)] += np.where(known, 0, np.nan)[..., None]
            arrays |= under("ensemble", ensemble)
            break
        # The others' weather came after the gates.
        chosen = [n for n, kept in zip(chosen, enough, strict=True) if kept]
    return chosen


def _whole_days(ranks: Floats, day: Ints) -> Floats:
    """The 24-hour days without a hole. A site that has no rank moves with the one before it that has."""
    _, lengths = runs(day)
    by_day = ranks.T[(lengths == 24).repeat(lengths)].reshape(-1, 24, len(ranks))
    learnt = np.flatnonzero((~np.isnan(by_day)).all(axis=1).sum(axis=0) >= FEWEST_JOINT_DAYS)
    if not len(learnt):
        return np.asarray(by_day[:0].astype(np.float32))
    by_day = by_day[:, :, learnt[np.searchsorted(learnt, np.arange(len(ranks)), side="right") - 1]]
    whole = by_day[~np.isnan(by_day).any(axis=(1, 2))].astype(np.float32)
    return np.asarray(whole if len(whole) >= FEWEST_JOINT_DAYS else whole[:0])
