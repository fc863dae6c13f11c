"""Opening a saved model."""

import os
from typing import Any

from uhwt.accessors import storing
from uhwt.accessors.field_fit import FieldFit
from uhwt.io.model_file import read_model


def load(path: str | os.PathLike[str]) -> Any:
    """Read what a ``save`` method wrote. The file holds no pickle, so no code in it is run.

    Parameters
    ----------
    path : path
        A file from `FieldFit.save`, or from an estimator's ``save``.

    Returns
    -------
    FieldFit or estimator
        Whichever was saved. It predicts bit for bit as it did.

    Raises
    ------
    ValueError
        If the file is not a model, is damaged, or is of a newer format.
    """
    model = read_model(path)
    try:
        estimators = list(model.estimators)
        fitted = [estimator for estimator in estimators if estimator is not None]
        if (model.description or {}).get("kind") != storing.KIND:
            (estimator,) = fitted
            return estimator
        field, fits = storing.read_field_fit(estimators, model.description, model.datasets["field"])
        return FieldFit(field, fits, fitted[0])
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        raise ValueError(
            f"{os.fspath(path)!r} is a damaged model: its description does not match its contents "
            f"({type(error).__name__}: {error}). Save the model again."
        ) from error
