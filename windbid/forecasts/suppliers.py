"""Several forecasts of one thing, as one. Arrays have a row for each, with NaN where it has no value."""

import numpy as np
import scipy

from windbid.arrays import Floats

FEWEST_JOINT = 200
LEAST_WEIGHT = 1e-6
"""So that the worst still stands in when it is the only one there."""


def skill_weights(error: Floats) -> Floats:
    """The weights, none below zero, that give the errors' sum the least variance."""
    joint = error[:, ~np.isnan(error).any(axis=0)]
    if len(error) == 1 or joint.shape[1] < FEWEST_JOINT:
        return np.full(len(error), 1 / len(error))
    joint = (joint - joint.mean(axis=1, keepdims=True)) / (joint.std() * joint.shape[1] ** 0.5 or 1)
    weight, _ = scipy.optimize.nnls(
        np.vstack([joint.T, np.ones(len(error))]), np.r_[np.zeros(joint.shape[1]), 1]
    )
    return np.asarray(np.maximum(weight / weight.sum(), LEAST_WEIGHT))


def combined(values: Floats, weight: Floats) -> Floats:
    """The weighted mean of those that are there."""
    if len(values) == 1:
        return np.asarray(values[0])
    present = weight[:, None] * ~np.isnan(values)
    total = present.sum(axis=0)
    return np.asarray(
        (present * np.nan_to_num(values)).sum(axis=0) / np.where(total > 0, total, np.nan)
    )
