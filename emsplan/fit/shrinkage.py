"""Estimates a factor for each group, shrunk towards 1 in proportion to its sampling error."""

import numpy as np
from scipy.special import chdtrc

from emsplan.core.arrays import Floats, Ints

_SIGNIFICANCE = 0.001  # of the chi-squared test that the groups' means differ
FEWEST_VALUES = 200


def fit_group_factors(ratio: Floats, group: Ints, groups: int) -> Floats | None:
    """Return each group's shrunk mean over the overall mean, or None if they do not differ."""
    if len(ratio) < FEWEST_VALUES or not ratio.any():
        return None
    ratio = np.minimum(ratio, np.quantile(ratio, 0.99))  # a stuck clock must not set a factor
    counts = np.bincount(group, minlength=groups)
    means = np.bincount(group, ratio, groups) / np.maximum(counts, 1)
    within, seen = max(float(np.var(ratio - means[group])), 1e-12), np.count_nonzero(counts)
    between = counts @ (means - ratio.mean()) ** 2 / within
    if seen < 2 or ratio.mean() <= 0 or chdtrc(seen - 1, between) > _SIGNIFICANCE:
        return None
    true_variance = (between - seen + 1) / len(ratio)  # of the groups' means, over `within`
    return np.asarray(
        1 + (means / ratio.mean() - 1) * counts * true_variance / (counts * true_variance + 1)
    )
