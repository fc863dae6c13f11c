"""Opening a saved model."""

import os
from typing import Any

from uhwt.io.models.file import FORMAT_VERSION, read_file, reporting_damage
from uhwt.labelled import storing
from uhwt.labelled.fit import FieldFit
from uhwt.labelled.joint import JointFit
from uhwt.legacy.files import upgrade_file
from uhwt.models import ModelLoader, OfMeshArray, SliceModel, as_estimator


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
    >>> uhwt.datasets.load_sst().sst[::20, ::20].uhwt.fit().save("sst.nc")
    >>> uhwt.load("sst.nc").name
    'sst'
    """
    _, contents, description, datasets = file = read_file(path)
    with reporting_damage(path):
        if file.version < FORMAT_VERSION:
            upgrade_file(file)
        models = ModelLoader(contents).restore(tuple[SliceModel | None, ...], contents["estimators"])
        first, *others = filter(None, models)
        if description.get("kind") == storing.KIND:
            return FieldFit(storing.read_field_fit(list(models), description["field"], datasets["field"]))
        if description.get("kind") == storing.JOINT_KIND:
            return JointFit(storing.read_joint_fit(models, description, datasets))
        if others and not first.layer(OfMeshArray):
            raise ValueError("it has several estimators, and no description of them")
        return [as_estimator(each) for each in (first, *others)] if others else as_estimator(first)
