"""Fitted estimators as JSON that points into packed arrays, and back."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, get_args, get_type_hints

import numpy as np
from sklearn.utils.validation import check_is_fitted

from uhwt.domains.base import Domain
from uhwt.io.array_store import ArrayPacker, unpack
from uhwt.trees.records import Record

# A file names classes only through these tables, so it cannot make the loader run anything else.
_ESTIMATORS = {
    "UHTreeRegressor": "uhwt.estimators.tree",
    "UHBoostingRegressor": "uhwt.estimators.boosting",
    "UHForestRegressor": "uhwt.estimators.forest",
    "BayesianUHTreeRegressor": "uhwt.estimators.bayesian_tree",
    "BayesianUHEnsembleRegressor": "uhwt.estimators.bayesian_ensemble",
}
_DOMAINS = {"Sphere": "uhwt.domains.sphere", "Surface": "uhwt.domains.surface", "Box": "uhwt.domains.box"}
_MAX_FEATURES = 10**6


def describe_all(estimators: Sequence[Any], packer: ArrayPacker) -> dict[str, Any]:
    """Describe the estimators, and each of their domains once. None stays None."""
    domains: list[Domain] = []
    described = [
        None if estimator is None else _describe(estimator, domains, packer) for estimator in estimators
    ]
    return {"estimators": described, "domains": [_describe_domain(domain, packer) for domain in domains]}


def restore_all(manifest: Mapping[str, Any], variables: Mapping[str, np.ndarray]) -> list[Any]:
    """Rebuild and check what `describe_all` described."""
    domains = [_restore_domain(about, variables) for about in manifest["domains"]]
    return [
        None if about is None else _restore(about, domains, variables) for about in manifest["estimators"]
    ]


def _describe(estimator: Any, domains: list[Domain], packer: ArrayPacker) -> dict[str, Any]:
    kind = type(estimator)
    if _ESTIMATORS.get(kind.__name__) != kind.__module__:
        raise TypeError(
            f"Only uhwt's own estimators can be saved in a model file, not a {kind.__name__}. Use pickle for it."
        )
    check_is_fitted(estimator)
    if not any(estimator.domain_ is domain or estimator.domain_ == domain for domain in domains):
        domains.append(estimator.domain_)
    parameters = estimator.get_params(deep=False)
    names = getattr(estimator, "feature_names_in_", None)
    return {
        "class": kind.__name__,
        "domain": domains.index(estimator.domain_),
        "default_domain": parameters.pop("domain") is None,
        "parameters": _plain(parameters),
        "n_features": estimator.n_features_in_,
        "feature_names": None if names is None else list(names),
        "settings": _plain(estimator.settings_),
        "validation_error": float(estimator.validation_error_),
        "model": _describe_record(estimator._model, "model", packer),
    }


def _restore(about: Mapping[str, Any], domains: list[Domain], variables: Mapping[str, np.ndarray]) -> Any:
    domain, n_features = domains[about["domain"]], about["n_features"]
    if type(n_features) is not int or not 0 < n_features <= _MAX_FEATURES:
        raise ValueError("n_features is out of range")
    kind = _class_named(about["class"], _ESTIMATORS)
    estimator = kind(domain=None if about["default_domain"] else domain, **about["parameters"])
    estimator._check_parameters(estimator._check_common())
    model, n_axes = (
        _restore_record(kind._model_type, about["model"], variables),
        domain.count_axes(n_features),
    )
    model.check(domain, n_axes, n_axes + n_features - domain.count_positions(n_features))
    estimator._model, estimator.domain_, estimator.n_features_in_ = model, domain, n_features
    estimator.settings_, estimator.validation_error_ = (
        dict(about["settings"]),
        float(about["validation_error"]),
    )
    if about["feature_names"] is not None:
        estimator.feature_names_in_ = np.array(about["feature_names"], dtype=object).reshape(n_features)
    return estimator


def _describe_domain(domain: Domain, packer: ArrayPacker) -> dict[str, Any]:
    arguments = {
        name: _describe_part(part, f"domain.{name}", packer) for name, part in domain.describe().items()
    }
    return {"class": type(domain).__name__, "arguments": arguments}


def _restore_domain(about: Mapping[str, Any], variables: Mapping[str, np.ndarray]) -> Domain:
    arguments = {
        name: unpack(variables, part) if isinstance(part, dict) else part
        for name, part in about["arguments"].items()
    }
    return _class_named(about["class"], _DOMAINS).from_description(**arguments)


def _describe_record(record: Record, path: str, packer: ArrayPacker) -> dict[str, Any]:
    return {name: _describe_part(part, f"{path}.{name}", packer) for name, part in record.parts().items()}


def _describe_part(part: Any, path: str, packer: ArrayPacker) -> Any:
    if isinstance(part, Record):
        return _describe_record(part, path, packer)
    return packer.add(path, part) if isinstance(part, np.ndarray) else _plain(part)


def _restore_record(
    kind: type[Record], about: Mapping[str, Any], variables: Mapping[str, np.ndarray]
) -> Record:
    """Follow the record's own annotations, so that each part comes back with the type that the code expects."""
    parts: dict[str, Any] = {}
    for name, annotation in get_type_hints(kind).items():
        wanted, *others = get_args(annotation) or (annotation,)
        if about[name] is None and type(None) in others:
            parts[name] = None
        elif issubclass(wanted, Record):
            parts[name] = _restore_record(wanted, about[name], variables)
        elif wanted is np.ndarray:
            parts[name] = unpack(variables, about[name])
        elif type(about[name]) is wanted:
            parts[name] = about[name]
        else:
            raise ValueError(f"{name} is not of the type {wanted.__name__}")
    return kind(**parts)


def _class_named(name: str, homes: Mapping[str, str]) -> Any:
    if name not in homes:
        raise ValueError(f"it names the class {name!r}, which is none of {', '.join(homes)}")
    return getattr(import_module(homes[name]), name)


def _plain(value: Any) -> Any:
    """Turn a value into JSON's types. A random generator has no such form, and a fitted model does not need it."""
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return value if isinstance(value, str | int | float) else None
