"""A fitted field as users hold it: its numbers, with maps, globes and saving."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from uhwt.estimators.checks import check_count
from uhwt.fields import drawing
from uhwt.fields.analysis import FieldAnalysis
from uhwt.fields.storing import write_field_fit
from uhwt.fields.variables import Labelled
from uhwt.fitting import methods
from uhwt.fitting.prediction import Target

if TYPE_CHECKING:
    import pyvista as pv
    from cartopy.mpl.geoaxes import GeoAxes
    from matplotlib.figure import Figure


class FieldFit(FieldAnalysis):
    """A field on the globe, fitted slice by slice or as a series. Made by ``Dataset.uhwt.fit`` and by `uhwt.load`.

    Print it to see what was recognised, which settings were chosen and the held-out error.

    Examples
    --------
    >>> import uhwt
    >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
    >>> fit = sst.uhwt.fit()
    >>> print(fit)  # doctest: +ELLIPSIS
    <uhwt.FieldFit of 'sst' ...>
      positions:     regular grid, 18 × 36; longitude 'lon', latitude 'lat'
    ...
    """

    def plot(
        self,
        target: Labelled | None = None,
        *,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        max_distance_km: float | None = None,
        keep_gaps: bool = False,
        stations: bool | None = None,
        triangles: bool = False,
        col: Hashable | None = None,
        col_wrap: int | None = None,
        **keywords: Any,
    ) -> GeoAxes | Figure:
        """Map one slice, or several: a grid on its own cells, and stations on a fine grid around them.

        Parameters
        ----------
        target, resolution, region, max_distance_km
            Where to draw instead, as in `predict`. By default, what lies far from all stations is blank.
            A `region` needs no `resolution` here.
        keep_gaps : bool
            Leave a grid's unobserved cells blank, such as the land in an ocean field.
        stations : bool, optional
            Mark the observations. The default is to mark stations, if there are at most 5000.
        triangles : bool
            Outline the leaves of a single tree.
        col : str, optional
            Draw a map for each slice along this dimension, all on one colour scale.
        col_wrap : int, optional
            How many of those stand side by side.
        **keywords
            ``ax``, ``projection``, ``title``, ``colorbar``, ``center`` (of a diverging scale), ``levels``,
            ``figsize``, and matplotlib's own, such as ``cmap``, ``vmin`` and ``vmax``.

        Returns
        -------
        cartopy GeoAxes
            Or with `col`, the matplotlib Figure.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit().plot(keep_gaps=True, title="The sea").figure.savefig("map.png")
        """
        from uhwt.plotting.maps import plot_map

        keywords = drawing.colours(self._field) | keywords
        if col is not None:
            n_columns = drawing.count_columns(self._field, col, col_wrap)
            where = drawing.where_to_draw_all(
                self._field, target, resolution, region, max_distance_km, keep_gaps
            )
            return self.compute()._plot_panels(col, n_columns, where, stations, triangles, keywords)
        if col_wrap is not None:
            raise ValueError("col_wrap= arranges the maps of col=. Give that too.")
        where = drawing.where_to_draw(self._field, target, resolution, region, max_distance_km, keep_gaps)
        fit = self.compute()
        marks = drawing.marks(self._field, where, stations) | fit._outlines(triangles)
        return plot_map(*fit._picture(where), **(marks | keywords))

    def plot_interval_width(
        self,
        target: Labelled | None = None,
        *,
        level: float = 0.9,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        max_distance_km: float | None = None,
        keep_gaps: bool = False,
        stations: bool | None = None,
        **keywords: Any,
    ) -> GeoAxes:
        """Map the width of one slice's prediction interval.

        Parameters
        ----------
        level : float
            The probability that the interval holds a new observation.
        target, resolution, region, max_distance_km, keep_gaps, stations, **keywords
            As in `plot`.

        Returns
        -------
        cartopy GeoAxes

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit().plot_interval_width(level=0.8).figure.savefig("width.png")
        """
        from uhwt.plotting.maps import plot_interval_width

        where = drawing.where_to_draw(self._field, target, resolution, region, max_distance_km, keep_gaps)
        lower, upper = self._bounds(level, where).compute()
        marks = drawing.marks(self._field, where, stations, coloured=False)
        return plot_interval_width(lower, upper, *drawing.degrees(where), level=level, **(marks | keywords))

    def plot_posterior(
        self,
        target: Labelled | None = None,
        *,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        projection: Any = None,
    ) -> Figure:
        """Map a Bayesian fit in four panels: MAP partition, posterior mean, deviation and 95% width.

        An ensemble has no one partition, and shows a posterior draw.

        Parameters
        ----------
        target, resolution, region, projection
            As in `plot`.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> fit = sst.uhwt.fit(method="bayes", inference="exact", max_depth=2)
        >>> fit.plot_posterior().savefig("posterior.png")
        """
        from uhwt.plotting.maps import plot_posterior

        methods.require_posterior(self._model_kind)
        where = drawing.where_to_draw(self._field, target, resolution, region)
        fit = self.compute()
        first_panel = (
            fit._outlines(True)
            if hasattr(fit._drawn_estimator, "partition")
            else {"partition": None, "draw": fit._predict(where, _last_draw, "posterior draw").compute()}
        )
        mean, lon, lat = fit._picture(where)
        deviation = fit._predict(where, _posterior_sd, "posterior deviation").compute()
        lower, upper = fit._bounds(0.95, where).compute()
        return plot_posterior(mean, deviation, upper - lower, lon, lat, projection=projection, **first_panel)

    def plot_scales(
        self,
        target: Labelled | None = None,
        *,
        n_levels: int = 7,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        max_distance_km: float | None = None,
        keep_gaps: bool = False,
        projection: Any = None,
    ) -> Figure:
        """Map a single tree level by level, and chart the energy of each level. The maps add up to the fit.

        Parameters
        ----------
        n_levels : int
            The most maps of detail, beside that of the base cells. The last holds all finer levels too.
        target, resolution, region, max_distance_km, keep_gaps, projection
            As in `plot`.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit(method="tree").plot_scales(n_levels=1).savefig("scales.png")
        """
        from uhwt.plotting.scales import plot_scales

        check_count("n_levels", n_levels, 1)
        where = drawing.where_to_draw(self._field, target, resolution, region, max_distance_km, keep_gaps)
        fit = self.compute()
        wavelets = fit.wavelets()
        coarse = [
            fit.truncate(max_level=level) for level in range(min(n_levels, int(wavelets["level"].max())))
        ]
        sums = [each._predict(where).compute() for each in (*coarse, fit)]
        return plot_scales(sums, *drawing.degrees(where), wavelets, projection)

    def plot_globe(
        self,
        target: Labelled | None = None,
        *,
        screenshot: str | os.PathLike[str] | None = None,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        max_distance_km: float | None = None,
        keep_gaps: bool = False,
        triangles: bool = False,
        **keywords: Any,
    ) -> pv.Plotter:
        """Show one slice on a globe that can be turned.

        Parameters
        ----------
        screenshot : path, optional
            Write a picture here, and open no window.
        target, resolution, region, max_distance_km, keep_gaps, triangles
            As in `plot`.
        **keywords
            ``view`` (the longitude and latitude to face), ``title``, ``center``, ``show``, and the
            keywords of ``pyvista.Plotter.add_mesh``.

        Returns
        -------
        pyvista.Plotter

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> fit = sst.uhwt.fit()
        >>> plotter = fit.plot_globe(screenshot="globe.png", view=(-30, 20))  # doctest: +SKIP
        """
        from uhwt.plotting.globe import plot_globe

        where = drawing.where_to_draw(self._field, target, resolution, region, max_distance_km, keep_gaps)
        fit = self.compute()
        keywords = fit._outlines(triangles) | drawing.colours(self._field) | keywords
        return plot_globe(*fit._picture(where), screenshot=screenshot, **keywords)

    def to_pyvista(
        self,
        target: Labelled | None = None,
        *,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        max_distance_km: float | None = None,
        keep_gaps: bool = False,
    ) -> pv.PolyData:
        """Return the surface that `plot_globe` draws, with a point array named after the field.

        Parameters
        ----------
        target, resolution, region, max_distance_km, keep_gaps
            As in `plot`.

        Returns
        -------
        pyvista.PolyData

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> "sst" in sst.uhwt.fit().to_pyvista().point_data
        True
        """
        from uhwt.plotting.globe import globe_mesh

        where = drawing.where_to_draw(self._field, target, resolution, region, max_distance_km, keep_gaps)
        return globe_mesh(*self._picture(where))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the models and the fitted data to one netCDF file, which `uhwt.load` reads.

        Parameters
        ----------
        path : path
            An earlier file is replaced only once the new one is complete.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> fit = sst.uhwt.fit()
        >>> fit.save("model.nc")
        >>> uhwt.load("model.nc").predict().equals(fit.predict())
        True
        """
        write_field_fit(path, self._field, self._fits.compute())

    def _plot_panels(
        self,
        col: Hashable,
        n_columns: int,
        where: Target,
        stations: bool | None,
        triangles: bool,
        keywords: dict[str, Any],
    ) -> Figure:
        from uhwt.plotting.panels import SmallMap, plot_panels

        if "ax" in keywords:
            raise ValueError("col= makes a figure of its own. Leave ax= out.")
        maps, panels = self._predict(where).compute(), []
        for number in range(maps.sizes[col]):
            fit, own = self.isel({col: number}), replace(where, positions=where.positions.isel({col: number}))
            marks = drawing.marks(fit._field, where, stations) | fit._outlines(triangles)
            panels.append(SmallMap(maps.isel({col: number}), *drawing.degrees(own), marks))
        return plot_panels(panels, maps[col], n_columns, **keywords)

    def _picture(self, where: Target) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        return self._predict(where).compute(), *drawing.degrees(where)

    def _outlines(self, triangles: bool) -> dict[str, Any]:
        if not triangles:
            return {}
        methods.require_one_tree(self._model_kind)
        return {"partition": self._drawn_estimator.partition()}

    @property
    def _drawn_estimator(self) -> Any:
        if (estimator := self.estimator) is None:
            raise ValueError("There is nothing to draw: this slice has no valid value. Select another.")
        return estimator


def _posterior_sd(estimator: Any, X: np.ndarray) -> np.ndarray:
    return estimator.predict(X, return_std=True)[1]


def _last_draw(estimator: Any, X: np.ndarray) -> np.ndarray:
    """Return one posterior draw, holding all the others for only a few rows at a time."""
    parts = np.array_split(X, 1 + len(X) // 10_000)
    return np.concatenate([estimator.sample_posterior(part)[-1].copy() for part in parts])
