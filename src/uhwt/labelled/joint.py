"""Several variables that were fitted together. Each method asks every variable's `FieldFit`, and joins the answers."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial, wraps
from inspect import unwrap
from numbers import Integral
from typing import Any, Self

import xarray as xr

from uhwt.display import Display, by_variable
from uhwt.estimators.checks import random_generator
from uhwt.labelled import joint_pictures
from uhwt.labelled.cross_validation import block_error, error_on_a_fifth
from uhwt.labelled.derivatives import no_vector, not_of_a_vector
from uhwt.labelled.fit import FieldFit
from uhwt.labelled.frames import giving_frames
from uhwt.labelled.storing import write_joint_fit
from uhwt.labelled.variables import as_one_dataset
from uhwt.messages import list_names, once_each
from uhwt.results.fit import Fit
from uhwt.results.joint import Joint
from uhwt.results.summary import summarise

_PLACES = "resolution", "spacing", "lon", "lat", "x", "y"  # the keywords that leave the source's positions


def _inherited(method: Callable[..., Any]) -> Any:
    """Give a method the signature and the documentation of that of `FieldFit`."""
    return wraps(getattr(FieldFit, method.__name__))(method)


def _at_targets(name: str, *, has_parts: bool = False, is_sum: bool = False) -> Any:
    """Return a method that takes a target. If each variable's answer `has_parts`, they are named after it."""
    method = getattr(FieldFit, name)

    def answer(self: JointFit, target: Any = None, **keywords: Any) -> xr.Dataset:
        joint, keywords = self._joint, _with_one_seed(keywords)
        if is_sum or keywords.get("average"):
            joint = joint.eastward
        elif target is not None or any(keywords.get(key) is not None for key in _PLACES):
            joint = joint.elsewhere
        return _ask_each(joint, lambda one: unwrap(method)(one, target, **keywords), has_parts)

    return wraps(method)(giving_frames(answer))


def _of_each(name: str, needs_models: bool = True) -> Any:
    """Return a property that has a variable for each of the fit's."""

    def answer(self: JointFit) -> xr.Dataset:
        joint = _computed(self._joint) if needs_models else self._joint
        return _ask_each(joint, lambda one: getattr(one, name).rename(one.name))

    return property(answer, doc=getattr(FieldFit, name).__doc__)


def _of_one(name: str, of_components: bool = False) -> Any:
    """Return a method or a property that refuses, since its answer is about one variable, or one of a vector's too."""
    is_property = isinstance(member := getattr(FieldFit, name), property)

    def refuse(self: JointFit, *_: Any, **__: Any) -> Any:
        call = name if is_property else f"{name}()"
        if self._joint.is_vector and not of_components:
            raise not_of_a_vector(call)
        raise ValueError(
            f"{call} is for one variable, and this fit has {list_names(self.name)}. "
            f"Choose one, as in fit[{self.name[0]!r}].{call}."
        )

    return property(refuse, doc=member.__doc__) if is_property else wraps(member)(refuse)


class JointFit(FieldFit):
    """A vector, or several variables that were fitted together.

    It has the methods of `FieldFit`, whose results are Datasets with a variable for each of its own. Where one
    variable gives several, such as ``lower`` and ``upper``, they are called ``u_lower``, ``u_upper`` and so on.
    ``fit["u"]`` is the `FieldFit` of one variable.
    """

    def __init__(self, joint: Joint) -> None:
        # The first fit answers for the slices and the covariates, since all share them.
        super().__init__(joint.fits[0])
        self._joint = joint

    def __getitem__(self, name: Hashable) -> FieldFit:
        """Return the fit of one variable, which keeps the help that it had from the others."""
        # Speed and direction also have a u and a v. A name that both have means the variable as it was given.
        fits = {fit.field.values.name: fit for fit in (*self._joint.eastward.fits, *self._joint.fits)}
        if not isinstance(name, Hashable) or name not in fits:
            raise KeyError(f"This fit has no variable {name!r}. Choose one of {list_names(fits)}.")
        return FieldFit(fits[name])

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.name)

    @property
    def name(self) -> tuple[Hashable, ...]:
        """The names of the fitted variables."""
        return _names(self._joint)

    @property
    def first_slice(self) -> dict[Hashable, int]:
        """The position of the first slice in which as many variables as in any have a valid value, for `isel`."""
        counts = sum(fit.field.usable.any(fit.field.inner_dims).astype(int) for fit in self._joint.fits)
        best = xr.DataArray(counts).compute()
        return {dim: int(at) for dim, at in best.argmax(...).items()} if best.ndim else {}  # type: ignore[union-attr]

    observed = _of_each("observed", needs_models=False)
    outliers = _of_each("outliers", needs_models=False)
    estimators = _of_each("estimators")
    validation_rmse = _of_each("validation_rmse")
    gap_rmse = _of_each("gap_rmse")

    predict = _at_targets("predict")
    predict_interval = _at_targets("predict_interval", has_parts=True)
    sample = _at_targets("sample")
    sample_posterior = _at_targets("sample_posterior")
    to_dataset = _at_targets("to_dataset")
    time_mean = _at_targets("time_mean", has_parts=True, is_sum=True)
    trend = _at_targets("trend", has_parts=True, is_sum=True)

    estimator = _of_one("estimator", of_components=True)
    variogram = _of_one("variogram")
    predict_proba = _of_one("predict_proba")
    gradient = _of_one("gradient")
    refine = _of_one("refine", of_components=True)
    wavelets = _of_one("wavelets")
    truncate = _of_one("truncate")
    plot_diagnostics = _of_one("plot_diagnostics", of_components=True)
    plot_posterior = _of_one("plot_posterior")
    plot_scales = _of_one("plot_scales")
    to_pyvista = _of_one("to_pyvista", of_components=True)

    @_inherited
    def fill(self, **keywords: Any) -> xr.Dataset:
        return _ask_each(self._joint, lambda one: one.fill(**keywords))

    @_inherited
    def denoise(self) -> xr.Dataset:
        return _ask_each(self._joint, FieldFit.denoise)

    @_inherited
    def area_mean(self, region: Any = None, **keywords: Any) -> xr.Dataset:
        ask = partial(FieldFit.area_mean, region=region, **_with_one_seed(keywords))
        return _ask_each(_computed(self._joint).eastward, ask, has_parts=True)

    @_inherited
    def as_target(self, dataset: xr.Dataset, **keywords: Any) -> xr.Dataset:
        targets = [FieldFit(fit).as_target(dataset, **keywords) for fit in self._joint.fits]
        return xr.merge(targets, compat="override", join="override", combine_attrs="override")

    @_inherited
    def isel(self, indexers: dict[Any, Any] | None = None, **more: Any) -> Self:
        return type(self)(Joint(tuple(FieldFit(fit).isel(indexers, **more)._fit for fit in self._joint.fits)))

    @_inherited
    def compute(self) -> Self:
        return type(self)(_computed(self._joint))

    @_inherited
    def save(self, path: str | os.PathLike[str]) -> None:
        write_joint_fit(path, _computed(self._joint))

    @_inherited
    def summary(self, *, block_km: float | None = None, random_state: Any = 0) -> str:
        display = _described(joint := _computed(self._joint))
        display.rows.update(error_on_a_fifth(joint.fits, random_state))
        if block_km is not None:
            display.rows.update(block_error(self._joint.fits, block_km, random_state))
        return display.text()

    @_inherited
    def plot(self, target: Any = None, **keywords: Any) -> Any:
        joint = _computed(self._joint)
        if joint.is_vector:
            return joint_pictures.map_vector(joint.eastward, target, **keywords)
        return joint_pictures.map_each(joint, "plot", target, keywords)

    @_inherited
    def plot_interval_width(self, target: Any = None, **keywords: Any) -> Any:
        return joint_pictures.map_each(
            _computed(self._joint).eastward, "plot_interval_width", target, keywords
        )

    @_inherited
    def plot_trend(self, target: Any = None, **keywords: Any) -> Any:
        return joint_pictures.map_each(self._joint.eastward, "plot_trend", target, keywords)

    @_inherited
    def plot_globe(self, target: Any = None, **keywords: Any) -> Any:
        if not self._joint.is_vector:
            return _of_one("plot_globe")(self)
        return joint_pictures.show_vector(_computed(self._joint).eastward, target, **keywords)

    def _display(self) -> Display:
        return _described(self._joint)

    def _vector(self, what: str) -> Joint:
        if not self._joint.is_vector:
            raise no_vector(what, f"{list_names(self.name)} were fitted as plain variables")
        return self._joint


def is_vector(fit: FieldFit) -> bool:
    return isinstance(fit, JointFit) and fit._joint.is_vector


def _names(joint: Joint) -> tuple[Hashable, ...]:
    return tuple(fit.field.values.name for fit in joint.fits)


def _ask_each(joint: Joint, ask: Callable[[FieldFit], Any], has_parts: bool = False) -> xr.Dataset:
    with once_each():
        return as_one_dataset([ask(FieldFit(fit)) for fit in joint.fits], _names(joint) if has_parts else ())


def _with_one_seed(keywords: dict[str, Any]) -> dict[str, Any]:
    """The variables' draws belong together only if all get the same integer."""
    if isinstance(random_state := keywords.get("random_state", 0), Integral):
        return keywords
    return keywords | {"random_state": int(random_generator(random_state).integers(2**53))}


def _computed(joint: Joint) -> Joint:
    """Compute all lazy slices in one pass, so that what the variables share is fitted once."""
    fits: tuple[Fit, ...] = joint.fits
    if all(fit.slices.chunks is None for fit in fits):
        return joint
    slices = xr.Dataset({number: fit.slices for number, fit in enumerate(fits)}).compute()
    return Joint(tuple(replace(fit, slices=slices.variables[number]) for number, fit in enumerate(fits)))


def _described(joint: Joint) -> Display:
    """Give a row once where all variables agree on it, and else each variable's under its name."""
    each = {fit.field.values.name: summarise(fit, "FieldFit") for fit in joint.fits}
    rows = {"variables": ", ".join(one.heading.partition(" of ")[2] for one in each.values())}
    for key in dict.fromkeys(key for one in each.values() for key in one.rows):
        texts = {name: one.rows.get(key, "") for name, one in each.items()}
        is_shared = len(set(texts.values())) == 1
        rows[key] = next(iter(texts.values())) if is_shared else by_variable(texts)
    subject = "the vector " * joint.is_vector + list_names(each)
    return Display(f"uhwt.FieldFit of {subject}", rows)
