"""From ``method=`` to an unfitted estimator."""

from difflib import get_close_matches
from typing import Any

from sklearn.base import BaseEstimator, clone

from uhwt import names
from uhwt.estimators.checks import check_level
from uhwt.estimators.kinds import Classes, JointEstimator, Numbers, refuse_intervals_of_classes
from uhwt.estimators.series import SeriesSlice
from uhwt.messages import option

METHODS = {
    "boosting": "UHBoostingRegressor",
    "uhwt": "UHBoostingRegressor",
    "kriging": "UHBoostingRegressor",
    "tree": "UHTreeRegressor",
    "forest": "UHForestRegressor",
    "bayes": "BayesianUHEnsembleRegressor",
}
_SMOOTH_OF = {"uhwt": False, "kriging": "only"}  # what sets these apart from the default
_OF_RUNNING = ("n_jobs", "progress")
SERIES, JOINT = object(), object()  # in the checks below, the models of a series and of a direction or class
_UNKNOWN_METHOD = f"method must be {', '.join(map(repr, METHODS))} or a scikit-learn regressor, not {{!r}}."


def make_estimator(method: str | BaseEstimator, domain: Any, random_state: Any, **params: Any) -> Any:
    """Return a new, unfitted estimator.

    Parameters
    ----------
    method : str or estimator
        A key of `METHODS`, or a regressor to clone. ``"bayes"`` with the parameter ``inference`` is the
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
    unset = {
        name: value
        for name, value in defaults.items()
        if name in own and (isinstance(method, str) or own[name] is None)
    }
    return estimator.set_params(**{**unset, **params})


def _by_name(method: str, params: dict[str, Any]) -> Any:
    if method not in METHODS:
        raise ValueError(_UNKNOWN_METHOD.format(method))
    is_one_tree = method == "bayes" and "inference" in params
    estimator = names.find("BayesianUHTreeRegressor" if is_one_tree else METHODS[method])()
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


def with_known_parameters(estimator: Any, **params: Any) -> Any:
    """Set those of `params` that the estimator takes."""
    known = estimator.get_params(deep=False)
    return estimator.set_params(**{name: value for name, value in params.items() if name in known})


def require_intervals(estimator: Any, level: float | None, kind: Numbers | None = None) -> None:
    """Raise unless the estimator can give any interval that is asked for. That is known before it is fitted."""
    if level is None:
        return
    check_level(level)
    if isinstance(kind, Classes):
        refuse_intervals_of_classes()
    if not hasattr(estimator, "predict_interval"):
        raise ValueError(
            f"{type(estimator).__name__} gives no intervals. Fit with {option('method', 'boosting')}, "
            "'forest' or 'bayes'."
        )


def _refuse_composite(estimator: Any, wanted: str) -> None:
    if estimator is JOINT or isinstance(estimator, JointEstimator):
        raise ValueError(
            f"Directions and classes are fitted as several components, and have no {wanted}. "
            f"To fit their numbers as they are, pass {option('kind', 'number')}."
        )
    if estimator is SERIES or isinstance(estimator, SeriesSlice):
        raise ValueError(f"The model of a series has no {wanted}. Fit without {option('along')}.")


def require_posterior(estimator: Any) -> None:
    """Raise unless the estimator is Bayesian."""
    _refuse_composite(estimator, "posterior")
    if not hasattr(estimator, "sample_posterior"):
        raise ValueError(f"{type(estimator).__name__} has no posterior. Fit with method='bayes'.")


def require_one_tree(estimator: Any) -> None:
    """Raise unless the estimator has a partition to show."""
    _refuse_composite(estimator, "leaves to show")
    if not hasattr(estimator, "partition"):
        raise ValueError(
            f"{type(estimator).__name__} is no single tree, and has no leaves to show. "
            f"Fit with {option('method', 'tree')}."
        )


def require_wavelets(estimator: Any) -> None:
    """Raise unless the estimator is one greedy tree."""
    _refuse_composite(estimator, "wavelets")
    if not hasattr(estimator, "wavelets"):
        raise ValueError(
            f"{type(estimator).__name__} is no single greedy tree, and has no wavelets. "
            f"Fit with {option('method', 'tree')}."
        )
