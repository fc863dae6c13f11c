"""The user's method within a series, where it fits the sites' means and may fit each slice alone too."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from uhwt.estimators.boosting import UHBoostingRegressor
from uhwt.models import EstimatorModel, fit_model, with_settings

_LEAST_TREES = 0.5  # with less of the prediction, the trees add too little to a mixture for their time


@dataclass(frozen=True)
class MethodOfSeries:
    """A template, and the `settings` that its slices share."""

    template: Any
    settings: tuple[tuple[str, Any], ...] = ()

    def fit(self, X: np.ndarray, y: np.ndarray, weight: np.ndarray) -> EstimatorModel:
        return fit_model(
            with_settings(clone(self.template), progress=False, **dict(self.settings)), X, y, weight
        )

    def tuned_by(self, models: Sequence[EstimatorModel]) -> Self:
        """Keep what the default estimator chose for some slices. Tuning takes nine tenths of a small slice's time."""
        template = self.template
        if type(template) is not UHBoostingRegressor or template.n_estimators != "auto":
            return self
        chosen = min((model.estimator.settings_ for model in models), key=lambda each: each["smooth_share"])
        if 1 - chosen["smooth_share"] < _LEAST_TREES:
            return type(self)(template, (("smooth", "only"),))
        return type(self)(
            template,
            tuple((name, chosen[name]) for name in template.get_params(deep=False) if name in chosen),
        )
