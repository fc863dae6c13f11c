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
    """A series is listed once, as a domain is."""

    def __init__(self) -> None:
        super().__init__()
        self._series: list[FittedSeries] = []

    def shared(self) -> dict[str, Any]:
        return {"series": [self._fields(each) for each in self._series]} | super().shared()

    def describe(self, value: Any) -> Any:
        if isinstance(value, EstimatorModel):
            return super().describe(value.estimator)
        if isinstance(value, SliceModel | Numbers):
            return {"type": type(value).__name__} | self._fields(value)
        if isinstance(value, FittedSeries):
            return number_in(self._series, value)
        if isinstance(value, tuple):
            return [self.describe(each) for each in value]
        return self.domain(value) if isinstance(value, Domain) else as_parts(value)

    def _fields(self, value: Any) -> dict[str, Any]:
        return {each.name: self.describe(getattr(value, each.name)) for each in fields(value)}


class ModelLoader(Loader):
    """Undoes what a `ModelSaver` did."""

    def __init__(self, contents: Mapping[str, Any]) -> None:
        super().__init__(contents)
        self._series: list[FittedSeries] = []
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
        if wanted is SliceModel and "type" not in about:
            return EstimatorModel(self.estimator(about))
        if issubclass(wanted, SliceModel | Numbers):
            return self._built(class_named(about["type"], wanted), about)
        return wanted.from_parts(about) if issubclass(wanted, Record) else wanted(about)

    def check(self, built: Any) -> None:
        if not isinstance(built, Numbers):
            built.check()

    def _built(self, kind: Any, about: Mapping[str, Any]) -> Any:
        hints = _annotations(kind)
        built = kind(*(self.restore(hints[each.name], about[each.name]) for each in fields(kind)))
        self.check(built)
        return built
