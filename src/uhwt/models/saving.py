"""Slice models in a model file. Each is written field by field, and read back by its fields' annotations."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

from uhwt.domains.base import Domain
from uhwt.estimators.saving import Loader, Saver, class_named, number_in
from uhwt.io.models.records import Record, as_parts
from uhwt.models.base import SliceModel
from uhwt.models.estimator import EstimatorModel
from uhwt.models.fitted_series import FittedSeries
from uhwt.models.kinds import Numbers

_annotations = cache(get_type_hints)


class ModelSaver(Saver):
    """A series is listed once, as a domain is. So is a model that several others rest on."""

    def __init__(self) -> None:
        super().__init__()
        self._series: list[FittedSeries] = []
        self._models: list[dict[str, Any]] = []
        # By identity, which the object held there keeps.
        self._described: dict[int, tuple[Any, dict[str, Any]]] = {}

    def shared(self) -> dict[str, Any]:
        series = [self._fields(each) for each in self._series]
        return {"series": series, "models": self._models} | super().shared()

    def describe(self, value: Any) -> Any:
        if isinstance(value, SliceModel):
            return self._model(value.estimator if isinstance(value, EstimatorModel) else value)
        if isinstance(value, Numbers):
            return self._typed(value)
        if isinstance(value, FittedSeries):
            return number_in(self._series, value)
        if isinstance(value, tuple):
            return [self.describe(each) for each in value]
        return self.domain(value) if isinstance(value, Domain) else as_parts(value)

    def _model(self, model: Any) -> dict[str, Any]:
        """When a model is met again, its description moves to the shared list, and leaves its number behind."""
        if id(model) not in self._described:
            about = self._typed(model) if isinstance(model, SliceModel) else super().describe(model)
            self._described[id(model)] = model, about
        elif "shared" not in (about := self._described[id(model)][1]):
            self._models.append(dict(about))
            about.clear()
            about["shared"] = len(self._models) - 1
        return about

    def _typed(self, value: Any) -> dict[str, Any]:
        return {"type": type(value).__name__} | self._fields(value)

    def _fields(self, value: Any) -> dict[str, Any]:
        return {each.name: self.describe(getattr(value, each.name)) for each in fields(value)}


class ModelLoader(Loader):
    """Undoes what a `ModelSaver` did."""

    def __init__(self, contents: Mapping[str, Any]) -> None:
        super().__init__(contents)
        self._series: list[FittedSeries] = []
        self._models: list[Any] = list(contents.get("models", []))  # each is restored when it is first named
        self._series += [self._built(FittedSeries, about) for about in contents.get("series", [])]

    def restore(self, annotation: Any, about: Any) -> Any:
        """Return a value of the annotated type, or raise."""
        wanted, *others = get_args(annotation) or (annotation,)
        if get_origin(annotation) is tuple:
            return tuple(self.restore(wanted, each) for each in about)
        if about is None:
            if not others:
                raise ValueError(f"a model lacks its {wanted.__name__}")
            return None
        if wanted is Domain or wanted is FittedSeries:
            return (self.domains if wanted is Domain else self._series)[about]
        if issubclass(wanted, SliceModel) and "shared" in about:
            return self._shared(wanted, about["shared"])
        if wanted is SliceModel and "type" not in about:
            return EstimatorModel(self.estimator(about))
        if issubclass(wanted, SliceModel | Numbers):
            return self._built(class_named(about["type"], wanted), about)
        return wanted.from_parts(about) if issubclass(wanted, Record) else wanted(about)

    def check(self, built: Any) -> None:
        if not isinstance(built, Numbers):
            built.check()

    def _shared(self, wanted: type, number: int) -> Any:
        if isinstance(about := self._models[number], Mapping):
            self._models[number] = None  # so that one which names itself is refused
            self._models[number] = self.restore(SliceModel, about)
        if not isinstance(self._models[number], wanted):
            raise ValueError(f"a shared model is no {wanted.__name__}")
        return self._models[number]

    def _built(self, kind: Any, about: Mapping[str, Any]) -> Any:
        hints = _annotations(kind)
        built = kind(*(self.restore(hints[each.name], about[each.name]) for each in fields(kind)))
        self.check(built)
        return built
