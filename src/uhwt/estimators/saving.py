"""Fitted estimators, and the domains that they share, as the contents of a model file."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from uhwt import names
from uhwt.domains.base import Domain
from uhwt.io.models.file import write_file
from uhwt.io.models.records import Record, as_parts
from uhwt.threads import run_each

_MAX_FEATURES = 10**6  # a file that claims more is damaged


class Saver:
    """Writes one file of estimators. Each domain is listed once, and is referred to by its number."""

    def __init__(self) -> None:
        self._domains: list[Domain] = []
        # Each with the parts of its model, to be filled.
        self._estimators: list[tuple[Any, dict[str, Any]]] = []

    def write(
        self,
        path: str | os.PathLike[str],
        models: Sequence[Any],
        description: Mapping[str, Any] | None = None,
        datasets: Mapping[str, xr.Dataset] | None = None,
    ) -> None:
        """Write fitted models or None, some JSON about them, and datasets."""
        contents = {"estimators": [self.describe(each) for each in models], **self.shared()}
        if (
            self._estimators
        ):  # a fit may have left work until now, so the slices share the threads as they did then
            n_jobs = self._estimators[0][0].n_jobs
            run_each(lambda pair: pair[1].update(as_parts(pair[0]._model)), self._estimators, n_jobs)
        write_file(path, contents, description or {}, datasets or {})

    def shared(self) -> dict[str, Any]:
        """Describe what the models so far refer to."""
        made = [{"class": type(each).__name__, "arguments": each.describe()} for each in self._domains]
        return {"domains": made}

    def domain(self, domain: Domain) -> int:
        return number_in(self._domains, domain)

    def describe(self, estimator: Any) -> Any:
        if not names.is_listed(kind := type(estimator)):
            raise TypeError(
                f"Only uhwt's own estimators can be saved in a model file, not a {kind.__name__}. Use pickle for it."
            )
        check_is_fitted(estimator)
        parameters = estimator.get_params(deep=False)
        self._estimators.append((estimator, {}))
        return {
            "class": kind.__name__,
            "domain": self.domain(estimator.domain_),
            "default_domain": parameters.pop("domain") is None,
            "parameters": _plain(parameters),
            "n_features": estimator.n_features_in_,
            "feature_names": _plain(vars(estimator).get("feature_names_in_")),
            "settings": _plain(estimator.settings_),
            "validation_error": float(estimator.validation_error_),
            "model": self._estimators[-1][1],
        }


class Loader:
    """Undoes what a `Saver` did, and checks every array."""

    def __init__(self, contents: Mapping[str, Any]) -> None:
        made = ((class_named(about["class"], Domain), about["arguments"]) for about in contents["domains"])
        self.domains: list[Domain] = [kind.from_description(**arguments) for kind, arguments in made]

    def estimator(self, about: Mapping[str, Any]) -> Any:
        domain, n_features = self.domains[about["domain"]], about["n_features"]
        kind = class_named(about["class"], BaseEstimator)
        estimator = kind(domain=None if about["default_domain"] else domain, **about["parameters"])
        estimator._checked_domain()
        model = kind._records["_model"].from_parts(about["model"])
        check_record(model, domain, n_features)
        estimator._model, estimator.domain_, estimator.n_features_in_ = model, domain, n_features
        estimator.settings_ = dict(about["settings"])
        estimator.validation_error_ = float(about["validation_error"])
        if about["feature_names"] is not None:
            estimator.feature_names_in_ = np.array(about["feature_names"], dtype=object).reshape(n_features)
        return estimator


def number_in(listed: list[Any], item: Any) -> int:
    """Return the item's place in the list, to which it is added if it is new."""
    if item not in listed:
        listed.append(item)
    return listed.index(item)


def check_record(model: Record, domain: Domain, n_features: Any) -> None:
    """Raise ValueError unless the record suits an X of so many columns."""
    if type(n_features) is not int or not 0 < n_features <= _MAX_FEATURES:
        raise ValueError("n_features is out of range")
    n_axes = domain.count_axes(n_features)
    model.check(domain, n_axes, n_axes + n_features - domain.count_positions(n_features))


def class_named(name: str, base: type) -> Any:
    """Find a listed subclass of `base`. So a file cannot make the loader run anything else."""
    if not (names.is_known(name) and isinstance(kind := names.find(name), type) and issubclass(kind, base)):
        raise ValueError(f"it names the class {name!r}, which has no place there")
    return kind


def _plain(value: Any) -> Any:
    """Turn a value into JSON's types. A random generator has no such form, and a fitted model does not need it."""
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return value if isinstance(value, str | int | float) else None
