"""Opening a saved model."""

import os
from typing import Any

from uhwt.estimators.kinds import first_part
from uhwt.estimators.saving import read_model
from uhwt.estimators.series import SeriesSlice
from uhwt.fields import storing
from uhwt.fields.fit import FieldFit
from uhwt.io.models.file import reporting_damage


def load(path: str | os.PathLike[str]) -> Any:
    """Read what a ``save`` method wrote. The file holds no pickle, so no code in it is run.

    Parameters
    ----------
    path : path
        A file from `FieldFit.save`, `MeshFit.save` or an estimator's ``save``.

    Returns
    -------
    FieldFit or estimator
        Whichever was saved. It predicts bit for bit as it did. A `MeshFit` comes back as its estimator, or a list with
        one for each component, which ``mesh.uhwt.predict`` takes.

    Raises
    ------
    ValueError
        If the file is not a model, is damaged, or is of a newer format.

    Examples
    --------
    >>> import uhwt
    >>> uhwt.datasets.load_sst().sst[::10, ::10].uhwt.fit().save("sst.nc")
    >>> uhwt.load("sst.nc").name
    'sst'
    """
    estimators, file = read_model(path)
    with reporting_damage(path):
        first, *others = [estimator for estimator in estimators if estimator is not None]
        if file.description.get("kind") == storing.KIND:
            field, fits = storing.read_field_fit(estimators, file.description, file.datasets["field"])
            return FieldFit(field, fits, _template(first))
        if others and first._labels is None:
            raise ValueError("it has several estimators, and no description of them")
        return [first, *others] if others else first


def _template(estimator: Any) -> Any:
    """Return an estimator of the method that a slice was fitted with."""
    plain = getattr(part := first_part(estimator), "plain", part)
    return plain.series.of_means if isinstance(plain, SeriesSlice) else plain
