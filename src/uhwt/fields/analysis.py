"""What a fitted field can be taken apart into: an adaptive mesh, and a tree's wavelets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import xarray as xr

from uhwt.fields.uncertainty import FieldUncertainty
from uhwt.fitting import methods
from uhwt.fitting.slices import with_each_estimator

if TYPE_CHECKING:
    import pyvista as pv


class FieldAnalysis(FieldUncertainty):
    """The part of `FieldFit` that gives meshes and wavelets."""

    def refine(
        self,
        *,
        tolerance: float | None = None,
        max_faces: int | None = None,
        min_angle: float = 20,
        base: Any = None,
    ) -> pv.PolyData:
        """Return an adaptive triangle mesh of the fitted field, which has neither the data's noise nor its gaps.

        The fit is read at the source's positions, and at 150,000 or more even points over its extent. A fit with
        covariates is known only at the first.

        Parameters
        ----------
        tolerance, max_faces, min_angle, base
            As in ``Dataset.uhwt.refine``, with those readings as the observations.

        Returns
        -------
        pyvista.PolyData

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit().refine(max_faces=500).n_cells
        500
        """
        from uhwt.fields.refining import Goal, refine_fit  # pyvista takes a second to import

        if (kind := self._field.traits.kind.name) != "number":
            raise ValueError(
                f"A mesh is linear on each face, which a {kind} is not. Fit it with kind='number'."
            )
        return refine_fit(self._field, self._fits, Goal(tolerance, max_faces, min_angle), base)

    def wavelets(self) -> xr.Dataset:
        """Describe each wavelet of one slice's tree, as `UHTreeRegressor.wavelets` does.

        Returns
        -------
        Dataset

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit(method="tree", max_leaves=50).wavelets().sizes["wavelet"]
        50
        """
        methods.require_wavelets(self._model_kind)
        if (estimator := self.estimator) is None:
            raise ValueError("There are no wavelets: this slice has no valid value. Select another.")
        return estimator.wavelets()

    def truncate(self, n_coefficients: int | None = None, *, max_level: int | None = None) -> Self:
        """Return a new fit in which each slice's tree keeps some of its wavelets.

        Parameters
        ----------
        n_coefficients, max_level
            As in `UHTreeRegressor.truncate`.

        Returns
        -------
        FieldFit

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> coarse = sst.uhwt.fit(method="tree").truncate(n_coefficients=40)
        >>> int((coarse.wavelets().coefficient != 0).sum())
        40
        """
        methods.require_wavelets(self._model_kind)
        fits = with_each_estimator(
            self._fits, lambda tree: tree.truncate(n_coefficients, max_level=max_level)
        )
        return type(self)(self._field, fits, self._template)
