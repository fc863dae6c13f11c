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
    domains: list[Domain] = []
    series = list(dict.fromkeys(each.series for each in estimators if isinstance(each, SeriesSlice)))
    contents = {
        "estimators": [
            _describe_slice(each, series, domains)
            if isinstance(each, SeriesSlice)
            else _describe(each, domains)
            for each in estimators
        ],
        "series": [_describe_series(each, domains) for each in series],
    }
    made = [{"class": type(domain).__name__, "arguments": domain.describe()} for domain in domains]
    write_file(path, contents | {"domains": made}, description or {}, datasets or {})


def read_model(path: str | os.PathLike[str]) -> tuple[list[Any], ModelFile]:
    """Return the estimators of a file, checked, and the file for the rest of what it holds."""
    version, contents, description, _ = file = read_file(path)
    with reporting_damage(path):
        migrate_contents(contents, description, version)
        domains = [
            _class_named(about["class"], "from_description").from_description(**about["arguments"])
            for about in contents["domains"]
        ]
        series = [_restore_series(about, domains, version) for about in contents.get("series", [])]
        return [
            _restore_slice(about, series, domains, version)
            if about and "series" in about
            else _restore(about, domains, version)
            for about in contents["estimators"]
        ], file


def _describe_series(series: FittedSeries, domains: list[Domain]) -> dict[str, Any]:
    if series.domain not in domains:
        domains.append(series.domain)
    return {
        "domain": domains.index(series.domain),
        "n_features": series.n_features,
        "model": as_parts(series.model),
        "of_means": _describe(series.of_means, domains),
        **{name: float(getattr(series, name)) for name in _SERIES_NUMBERS},
    }


def _restore_series(about: Mapping[str, Any], domains: list[Domain], version: int) -> FittedSeries:
    domain, model = domains[about["domain"]], SeriesModel.from_parts(about["model"])
    _check(model, domain, about["n_features"])
    if (of_means := _restore(about["of_means"], domains, version)) is None:
        raise ValueError("a series lacks the estimator of its means")
    return FittedSeries(domain, model, of_means, **{name: float(about[name]) for name in _SERIES_NUMBERS})


def _describe_slice(one: SeriesSlice, series: list[FittedSeries], domains: list[Domain]) -> dict[str, Any]:
    about = {"series": series.index(one.series), "state": as_parts(one.state), "labels": one._labels}
    return about | {"alone": _describe(one.alone, domains)}


def _restore_slice(
    about: Mapping[str, Any], series: list[FittedSeries], domains: list[Domain], version: int
) -> SeriesSlice:
    whole, state = series[about["series"]], SliceState.from_parts(about["state"])
    whole.model.check_slice(state)
    return SeriesSlice(whole, state, _restore(about["alone"], domains, version), about["labels"])


def _describe(estimator: Any, domains: list[Domain]) -> dict[str, Any] | None:
    if estimator is None:
        return None
    kind = type(estimator)
    if not names.is_listed(kind):
        raise TypeError(
            f"Only uhwt's own estimators can be saved in a model file, not a {kind.__name__}. Use pickle for it."
        )
    check_is_fitted(estimator)
    if estimator.domain_ not in domains:
        domains.append(estimator.domain_)
    parameters = estimator.get_params(deep=False)
    return {
        "class": kind.__name__,
        "domain": domains.index(estimator.domain_),
        "default_domain": parameters.pop("domain") is None,
        "parameters": _plain(parameters),
        "n_features": estimator.n_features_in_,
        "feature_names": _plain(getattr(estimator, "feature_names_in_", None)),
        "labels": estimator._labels,
        "settings": _plain(estimator.settings_),
        "validation_error": float(estimator.validation_error_),
        "model": as_parts(estimator._model),
    }


def _restore(about: Mapping[str, Any] | None, domains: list[Domain], version: int) -> Any:
    if about is None:
        return None
    domain, n_features = domains[about["domain"]], about["n_features"]
    kind = _class_named(about["class"], "_model_type")
    estimator = kind(domain=None if about["default_domain"] else domain, **about["parameters"])
    estimator._checked_domain()
    model = kind._model_type.from_parts(migrate_model(about["model"], version))
    _check(model, domain, n_features)
    estimator._model, estimator.domain_, estimator.n_features_in_ = model, domain, n_features
    estimator.settings_, estimator._labels = dict(about["settings"]), about.get("labels")
    estimator.validation_error_ = float(about["validation_error"])
    if about["feature_names"] is not None:
        estimator.feature_names_in_ = np.array(about["feature_names"], dtype=object).reshape(n_features)
    return estimator


def _check(model: Record, domain: Domain, n_features: Any) -> None:
    if type(n_features) is not int or not 0 < n_features <= _MAX_FEATURES:
        raise ValueError("n_features is out of range")
    n_axes = domain.count_axes(n_features)
    model.check(domain, n_axes, n_axes + n_features - domain.count_positions(n_features))


def _class_named(name: str, attribute: str) -> Any:
    """Find a public class that has this attribute. So a file cannot make the loader run anything else."""
    if name not in names.PUBLIC or not hasattr(kind := names.find(name), attribute):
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
