"""What draws and area means ask of a slice's estimator, beside ``predict(X)``."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from uhwt.messages import option


@runtime_checkable
class DrawsFields(Protocol):
    """An estimator that ``FieldFit.sample`` and ``FieldFit.area_mean`` can use."""

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Any = 0, *, noise: bool = False
    ) -> np.ndarray:
        """Return joint draws of the field as (rows, n_samples), or with `noise` of new observations.

        `random_state` is an integer, which differs from slice to slice. With the same one, a row's draws must not
        depend on the other rows of `X`: a large target comes in batches.
        """


def require_draws(estimator: Any) -> None:
    """Raise unless the estimator gives joint draws. That is known before it is fitted."""
    if not isinstance(estimator, DrawsFields):
        raise ValueError(
            f"{type(estimator).__name__} gives no draws of the field, which area means need too. "
            f"Fit with {option('method', 'boosting')}, 'kriging' or 'uhwt'."
            + " For a posterior's own draws, call sample_posterior()."
            * hasattr(estimator, "sample_posterior")
        )
