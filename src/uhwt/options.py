"""The options of a fit. Each is defined here alone: the accessors' signatures and the command's flags follow."""

from argparse import ArgumentTypeError, BooleanOptionalAction
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np

from uhwt.messages import option
from uhwt.names import Portable

LABELLED, MESH, ARRAY = "labelled", "mesh", "array"  # the front ends
ESTIMATOR, FIELD, READING = "estimator", "field", "reading"  # what an option is about
METHODS = "boosting", "uhwt", "kriging", "tree", "forest", "bayes"
KINDS = "number", "direction", "class", "vector"
_NO_MESH, _ALL = (LABELLED,), (LABELLED, MESH, ARRAY)
_SEVERAL = list, tuple, set, np.ndarray
# A flag's help is the option's entry in the docstring, unless it is spelt otherwise in a terminal.
_BOUNDS = "Results stay within LOW,HIGH, as in 0,100 or 0,none. The default, auto, finds them; none has none."
_COVARIATES = (
    "Variables that help to explain the field; or files with grids of their own, as FILE or FILE:NAME."
)
_CRS = "The system of x and y, such as EPSG:28992. If the positions have one already, that of the new grid."
_FACES = "A variable that lists each face's nodes, or with no name the file's UGRID topology."


class Option:
    """What an option is about, and where it applies. A front end that it is not `on` takes only `idle` values.

    Further keywords are argparse's, for its flag. The metavar NAME marks an option that names variables.
    """

    def __init__(self, about: str = FIELD, on: tuple = (LABELLED, MESH), idle: tuple = (), **flag: Any):
        self.about, self.on, self.idle, self.flag = about, on, idle, flag


def _parse_bounds(text: str) -> Any:
    words = [word.strip().lower() for word in text.split(",")]
    if words in (["auto"], ["none"]):
        return "auto" if words == ["auto"] else None
    try:
        low, high = (None if word in ("", "none") else float(word) for word in words)
    except ValueError:
        raise ArgumentTypeError(f"must be like 0,100 or 0,none, or auto or none, not {text!r}") from None
    return low, high


def _parse_sigma(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


@dataclass(frozen=True, kw_only=True)
class FitOptions(Portable):
    """These keywords are the same for ``fit``, ``fill``, ``denoise``, ``cross_validate`` and the mesh filters.

    Parameters
    ----------
    method : {"boosting", "uhwt", "kriging", "tree", "forest", "bayes"} or estimator
        ``"boosting"`` blends ``"uhwt"``, the boosted wavelet trees, with ``"kriging"`` by their held-out errors. With
        covariates, kriging may also take them as an external drift.
        ``"bayes"`` is the Bayesian ensemble, or with ``inference=`` a single Bayesian tree. An estimator is cloned,
        and its ``X`` is the positions and then the covariates. On a mesh it gets that as its domain, if it has none.
    along : str or list of str, optional
        Fit the slices along this dimension together, as a series: each place's mean, seasons and drift, and how
        places vary together, are learned from all of them. In a long table it is the column of times, or several
        that make one, such as year and month. On a mesh it is ``"component"``, whose steps are taken to be even.
    by : str or list of str, optional
        Columns of a long table. The rows that share their values are one slice. Beside `along`, each of those has a
        series of its own, such as one for each level. Not on a mesh.
    bounds : (low, high), "auto" or None
        Predictions, intervals and draws stay within these; either may be None. ``"auto"`` takes a declared valid
        range, or an extreme at which the values pile up, as at no rain or freezing sea.
    outliers : {"warn", "drop", "keep"}
        Values that their neighbours contradict are named in a warning, and change the fit only close by.
        ``"drop"`` leaves them out altogether. ``"keep"`` does not look for them.
    mask : str or DataArray, optional
        True or 1 where the field lives, such as at sea. Distances run inside it, and results are NaN outside.
        It lies on the field's grid, or for stations on a grid of its own. Not on a mesh.
    faces : str, DataArray or True, optional
        A variable that lists the nodes of each face of a model's mesh, or True for the file's UGRID topology.
        Distances run along those faces, and results are NaN off them. Not on a mesh.
    kind : {"number", "direction", "class", "vector"}, optional
        Directions wrap round, and classes are never blended. A vector is two variables, eastward and then northward,
        or a mesh's array of x, y and z. By default ``standard_name`` and ``flag_values`` tell these from numbers. A
        mesh's array has no such attributes.
    covariates : str, DataArray or list of them, optional
        What helps to explain the field, such as elevation. A target must hold the variables that are named. A DataArray
        on a grid of its own is read off wherever it is needed, and saved with the model.
    weights : str, DataArray or on a mesh any array, optional
        How much each value counts. One with a weight of 0 or NaN is left out.
    sigma : str, DataArray, number or on a mesh any array, optional
        The known sd of each value's error, in the field's units. Precise values count more, and a new observation's
        interval follows its own sd. The errors are taken to be independent. Not with `weights`.
    lon, lat : str, optional
        The coordinates' names, where they are not recognised. Not on a mesh.
    x, y : str, optional
        Those of projected coordinates, or of a plane's axes. Not on a mesh.
    crs : str, int or pyproj.CRS, optional
        The reference system of the coordinates, such as ``"EPSG:28992"``, if the data states none. Without one, x and y
        lie on a bare plane. Not on a mesh.
    angle_units : {"degrees", "radians"}, optional
        The coordinates' units, where they are not recognised. Not on a mesh.
    missing_value : float or list of float, optional
        Numbers that mark gaps in the field and the covariates, although the file does not say so. There may be several.
    random_state : int or None
        The seed, by default 0. The same one gives the same bits. An estimator that has its own keeps it.
    n_jobs : int, optional
        The number of threads, by default one for each usable core. Results do not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default a long fit shows one on a terminal, and a mesh filter none.

    Notes
    -----
    Any other keyword is a parameter of the estimator.
    """

    method: Annotated[Any, Option(ESTIMATOR, _ALL, choices=METHODS, default="boosting")] = "boosting"
    along: Annotated[Any, Option(metavar="NAME")] = None
    by: Annotated[Any, Option(on=_NO_MESH, metavar="NAME")] = None
    bounds: Annotated[Any, Option(idle=(None,), type=_parse_bounds, default="auto", help=_BOUNDS)] = "auto"
    outliers: Annotated[str, Option(idle=("keep",), choices=["warn", "drop", "keep"])] = "warn"
    mask: Annotated[Any, Option(on=_NO_MESH, metavar="NAME")] = None
    faces: Annotated[Any, Option(on=_NO_MESH, nargs="?", const=True, metavar="NAME", help=_FACES)] = None
    kind: Annotated[str | None, Option(idle=("number",), choices=KINDS)] = None
    covariates: Annotated[
        Any, Option(idle=((),), nargs="+", action="extend", metavar="NAME", help=_COVARIATES)
    ] = None
    weights: Annotated[Any, Option(metavar="NAME")] = None
    sigma: Annotated[Any, Option(type=_parse_sigma, metavar="NAME")] = None
    lon: Annotated[Any, Option(READING, _NO_MESH, metavar="NAME")] = None
    lat: Annotated[Any, Option(READING, _NO_MESH, metavar="NAME")] = None
    x: Annotated[Any, Option(READING, _NO_MESH, metavar="NAME")] = None
    y: Annotated[Any, Option(READING, _NO_MESH, metavar="NAME")] = None
    crs: Annotated[Any, Option(READING, _NO_MESH, help=_CRS)] = None
    angle_units: Annotated[str | None, Option(READING, _NO_MESH, choices=["degrees", "radians"])] = None
    missing_value: Annotated[Any, Option(READING, _ALL, action="append", metavar="VALUE")] = None
    random_state: Annotated[Any, Option(ESTIMATOR, _ALL, name="--seed", type=int, default=0, metavar="N")] = 0
    n_jobs: Annotated[int | None, Option(ESTIMATOR, _ALL, name="--jobs", type=int, metavar="N")] = None
    progress: Annotated[bool | None, Option(ESTIMATOR, _ALL, action=BooleanOptionalAction)] = None

    @classmethod
    def read(cls, keywords: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Return the options, and what `make_estimator` takes: those about the estimator, and all other keywords."""
        options = cls(**{name: value for name, value in keywords.items() if name in OPTIONS})
        own = {name: getattr(options, name) for name in names_about(ESTIMATOR)}
        return options, own | {name: value for name, value in keywords.items() if name not in OPTIONS}

    def unusable(self, front_end: str) -> list[str]:
        """Return the options that ask for what this front end lacks."""
        values = {name: _frozen(getattr(self, name)) for name in names_not_on(front_end)}
        return [
            name
            for name, value in values.items()
            if not (isinstance(value, Hashable) and value in (getattr(FitOptions, name), *OPTIONS[name].idle))
        ]

    def require_use(self, front_end: str, reason: str) -> None:
        """Raise if there is such an option. The reason has a place for its name."""
        for name in self.unusable(front_end):
            raise ValueError(reason.format(option(name)))

    @property
    def variables(self) -> list[Any]:
        """The variables that the options name."""
        named = (getattr(self, name) for name in names_of_variables())
        listed = (each for value in named for each in (value if isinstance(value, _SEVERAL) else [value]))
        return [
            each
            for each in listed
            if isinstance(each, Hashable) and not isinstance(each, bool | float | None)
        ]

    def plain(self) -> Self:
        """Return what a fit keeps and saves. The estimator holds its own options, and the field any arrays."""
        kept = {name: _frozen(getattr(self, name)) for name in names_about(FIELD, READING)}
        if isinstance(self.sigma, Real):
            kept["sigma"] = float(self.sigma)
        if hasattr(self.crs, "to_wkt"):
            kept["crs"] = self.crs.to_wkt()
        if self.missing_value is not None:
            kept["missing_value"] = tuple(np.ravel(self.missing_value).astype(float).tolist())
        kept = {name: value for name, value in kept.items() if isinstance(value, Hashable)}
        return type(self)(**kept)


OPTIONS: dict[str, Option] = {name: each.__metadata__[0] for name, each in FitOptions.__annotations__.items()}


def names_about(*subjects: str) -> list[str]:
    return [name for name, each in OPTIONS.items() if each.about in subjects]


def names_not_on(front_end: str) -> list[str]:
    return [name for name, each in OPTIONS.items() if front_end not in each.on]


def names_of_variables() -> list[str]:
    return [name for name, each in OPTIONS.items() if each.flag.get("metavar") == "NAME"]


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
