"""Several variables that were fitted together, as users of xarray hold them."""

from typing import Any

import xarray as xr

from uhwt.labelled.fit import FieldFit
from uhwt.results.joint import Joint


class JointFit:
    def __init__(self, joint: Joint) -> None:
        self._joint = joint

    def __getitem__(self, name: Any) -> FieldFit:
        return {fit.field.values.name: FieldFit(fit) for fit in self._joint.fits}[name]

    def predict(self, *args: Any, **where: Any) -> xr.Dataset:
        return xr.merge(
            [FieldFit(fit).predict(*args, **where) for fit in self._joint.fits], compat="override"
        )

    def fill(self, **where: Any) -> xr.Dataset:
        return xr.merge([FieldFit(fit).fill(**where) for fit in self._joint.fits], compat="override")
