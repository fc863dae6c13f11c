"""From ``method=`` to an unfitted estimator."""

from difflib import get_close_matches
from typing import Any

from sklearn.base import BaseEstimator, clone

from uhwt import names
from uhwt.messages import option
from uhwt.options import METHODS

_CLASS_OF = {"tree": "UHTreeRegressor", "forest": "UHForestRegressor", "bayes": "BayesianUHEnsembleRegressor"}
_SMOOTH_OF = {"uhwt": False, "kriging": "only"}  # what sets these apart from the default
_OF_RUNNING = ("n_jobs", "progress")
_UNKNOWN_METHOD = f"method must be {', '.join(map(repr, METHODS))} or a scikit-learn regressor, not {{!r}}."


def make_estimator(method: str | BaseEstimator, domain: Any, random_state: Any, **params: Any) -> Any:
    """Return a new, unfitted estimator.

    Parameters
    ----------
    method : str or estimator
        One of `METHODS`, or a regressor to clone. ``"bayes"`` with the parameter ``inference`` is the
        single Bayesian tree.
    domain, random_state
        Given to the estimator if it takes them and has none of its own.
    **params
        Further parameters of the estimator.
    """
    estimator = _by_name(method, params) if isinstance(method, str) else _cloned(method)
    own = estimator.get_params()
    # The front ends always pass these two, and None is no choice. A foreign regressor simply has no bar.
    params = {name: value for name, value in params.items() if value is not None or name not in _OF_RUNNING}
    if "progress" not in own:
        params.pop("progress", None)
    for name in params:
        if name not in own:
            _refuse_parameter(name, estimator)
    defaults = {"domain": domain, "random_state": random_state}
    unset = {name: value for name, value in defaults.items() if own.get(name, False) is None}
    return estimator.set_params(**{**unset, **params})


def _by_name(method: str, params: dict[str, Any]) -> Any:
    if method not in METHODS:
        raise ValueError(_UNKNOWN_METHOD.format(method))
    is_one_tree = method == "bayes" and "inference" in params
    name = "BayesianUHTreeRegressor" if is_one_tree else _CLASS_OF.get(method, "UHBoostingRegressor")
    estimator = names.find(name)()
    if method not in _SMOOTH_OF:
        return estimator
    if params.get("smooth", smooth := _SMOOTH_OF[method]) != smooth:
        raise ValueError(
            f"{option('method', method)} stands for smooth={smooth!r}, not smooth={params['smooth']!r}. "
            "Leave one of them out."
        )
    return estimator.set_params(smooth=smooth)


def _cloned(method: Any) -> Any:
    if isinstance(method, type):
        raise TypeError(f"method must be an estimator, not its class: pass {method.__name__}().")
    if not all(hasattr(method, name) for name in ("fit", "predict", "get_params")):
        raise TypeError(_UNKNOWN_METHOD.format(method))
    return clone(method)


def _refuse_parameter(name: str, estimator: Any) -> None:
    known = sorted(estimator.get_params(deep=False))
    guesses = get_close_matches(name, known, n=1)
    raise ValueError(
        f"{type(estimator).__name__} has no parameter {name!r}. "
        + (f"Did you mean {guesses[0]!r}?" if guesses else f"It takes: {', '.join(known)}.")
    )
