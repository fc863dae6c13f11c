"""What spare cores compile while the first fit of the default estimator compiles its kriging."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uhwt.domains.base import Domain
from uhwt.domains.sphere import Sphere
from uhwt.kernels.workers import Rehearsal
from uhwt.names import find
from uhwt.trees.rehearsals import grow_at_midpoints, grow_at_thresholds


def rehearsals_for(parameters: Mapping[str, Any], domain: Domain, n_columns: int) -> list[Rehearsal]:
    """List them from the surest to be needed. They are only a guess, since the fit compiles whatever it lacks."""
    if parameters["smooth"] == "only" or parameters["split"] != "auto":
        return []
    if not isinstance(domain, Sphere) or n_columns > domain.count_positions(n_columns):
        return [grow_at_thresholds, bridge_a_gap]
    return [grow_at_midpoints, bridge_a_gap, grow_at_thresholds]


def bridge_a_gap() -> None:
    """Fit two islands of data, and predict between them."""
    X = np.random.default_rng(0).uniform(-10, 10, (100, 2))
    X[::2, 0] += 90
    model = find("UHBoostingRegressor")(smooth="only", random_state=0).fit(X, np.sin(X[:, 1] / 5))
    model.predict_interval([[45, 0]])
