"""Fitted estimators in a model file."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from uhwt import names
from uhwt.domains.base import Domain
from uhwt.estimators.migration import migrate_contents, migrate_model
from uhwt.estimators.series import FittedSeries, SeriesSlice
from uhwt.io.models.file import ModelFile, read_file, reporting_damage, write_file
from uhwt.io.models.records import Record, as_parts
from uhwt.series.model import SeriesModel, SliceState

_MAX_FEATURES = 10**6  # a file that claims more is damaged
_SERIES_NUMBERS = "share", "error_ratio", "validation_error"


def write_model(
    path: str | os.PathLike[str],
    estimators: Sequence[Any],
    description: Mapping[str, Any] | None = None,
    datasets: Mapping[str, xr.Dataset] | None = None,
) -> None:
    """Write fitted estimators (or None) with each of their domains once, JSON about them, and datasets."""
    saver = Saver()
    described = [saver.estimator(each) for each in estimators]
    series = [saver.whole_series(each) for each in saver.series]
    made = [{"class": type(domain).__name__, "arguments": domain.describe()} for domain in saver.domains]
    contents = {"estimators": described, "series": series, "domains": made}
    write_file(path, contents, description or {}, datasets or {})


def read_model(path: str | os.PathLike[str]) -> tuple[list[Any], ModelFile]:
    """Return the estimators of a file, checked, and the file for the rest of what it holds."""
    version, contents, description, _ = file = read_file(path)
    with reporting_damage(path):
        migrate_contents(contents, description, version)
        loader = Loader(contents, version)
        return [loader.estimator(about) for about in contents["estimators"]], file


class Saver:
    """Describes estimators, and lists the domains and the series that they share.

    An estimator that is made of others has ``_describe(saver)`` and ``_restore(about, loader)``.
    """

    def __init__(self) -> None:
        self.domains: list[Domain] = []
        self.series: list[FittedSeries] = []

    def domain(self, domain: Domain) -> int:
        return _number_in(self.domains, domain)

    def estimator(self, estimator: Any) -> dict[str, Any] | None:
        if estimator is None:
            return None
        if not names.is_listed(kind := type(estimator)):
            raise TypeError(
                f"Only uhwt's own estimators can be saved in a model file, not a {kind.__name__}. Use pickle for it."
            )
        if hasattr(kind, "_restore"):
            return {"composite": kind.__name__} | estimator._describe(self)
        if kind is SeriesSlice:
            about = {"series": _number_in(self.series, estimator.series), "state": as_parts(estimator.state)}
            return about | {"labels": estimator._labels, "alone": self.estimator(estimator.alone)}
        check_is_fitted(estimator)
        parameters = estimator.get_params(deep=False)
        return {
            "class": kind.__name__,
            "domain": self.domain(estimator.domain_),
            "default_domain": parameters.pop("domain") is None,
            "parameters": _plain(parameters),
            "n_features": estimator.n_features_in_,
            "feature_names": _plain(getattr(estimator, "feature_names_in_", None)),
            "labels": estimator._labels,
            "settings": _plain(estimator.settings_),
            "validation_error": float(estimator.validation_error_),
            "model": as_parts(estimator._model),
        }

    def whole_series(self, series: FittedSeries) -> dict[str, Any]:
        return {
            "domain": self.domain(series.domain),
            "n_features": series.n_features,
            "model": as_parts(series.model),
            "of_means": self.estimator(series.of_means),
            **{name: float(getattr(series, name)) for name in _SERIES_NUMBERS},
        }


class Loader:
    """Undoes what a `Saver` did."""

    def __init__(self, contents: Mapping[str, Any], version: int) -> None:
        self._version = version
        self.domains = [
            _class_named(about["class"], "from_description").from_description(**about["arguments"])
            for about in contents["domains"]
        ]
        self._series: list[FittedSeries] = []
        self._series += [self._whole_series(about) for about in contents.get("series", [])]

    def required(self, about: Mapping[str, Any] | None) -> Any:
        if about is None:
            raise ValueError("a model lacks one of its estimators")
        return self.estimator(about)

    def estimator(self, about: Mapping[str, Any] | None) -> Any:
        if about is None:
            return None
        if "composite" in about:
            return _class_named(about["composite"], "_restore")._restore(about, self)
        if "series" in about:
            whole, state = self._series[about["series"]], SliceState.from_parts(about["state"])
            whole.model.check_slice(state)
            return SeriesSlice(whole, state, self.estimator(about["alone"]), about["labels"])
        domain, n_features = self.domains[about["domain"]], about["n_features"]
        kind = _class_named(about["class"], "_model_type")
        estimator = kind(domain=None if about["default_domain"] else domain, **about["parameters"])
        estimator._checked_domain()
        model = kind._model_type.from_parts(migrate_model(about["model"], self._version))
        check_record(model, domain, n_features)
        estimator._model, estimator.domain_, estimator.n_features_in_ = model, domain, n_features
        estimator.settings_, estimator._labels = dict(about["settings"]), about.get("labels")
        estimator.validation_error_ = float(about["validation_error"])
        if about["feature_names"] is not None:
            estimator.feature_names_in_ = np.array(about["feature_names"], dtype=object).reshape(n_features)
        return estimator

    def _whole_series(self, about: Mapping[str, Any]) -> FittedSeries:
        domain, model = self.domains[about["domain"]], SeriesModel.from_parts(about["model"])
        check_record(model, domain, about["n_features"])
        numbers = {name: float(about[name]) for name in _SERIES_NUMBERS}
        return FittedSeries(domain, model, self.required(about["of_means"]), **numbers)


def _number_in(listed: list[Any], item: Any) -> int:
    if item not in listed:
        listed.append(item)
    return listed.index(item)


def check_record(model: Record, domain: Domain, n_features: Any) -> None:
    """Raise ValueError unless the record suits an X of so many columns."""
    if type(n_features) is not int or not 0 < n_features <= _MAX_FEATURES:
        raise ValueError("n_features is out of range")
    n_axes = domain.count_axes(n_features)
    model.check(domain, n_axes, n_axes + n_features - domain.count_positions(n_features))


def _class_named(name: str, attribute: str) -> Any:
    """Find a listed class that has this attribute. So a file cannot make the loader run anything else."""
    if not (names.is_known(name) and hasattr(kind := names.find(name), attribute)):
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
