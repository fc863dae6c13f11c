"""The methods of `FieldFit` that draw maps and globes."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from uhwt.estimators.checks import check_count
from uhwt.fields.periods import Periods
from uhwt.labelled import drawing, histories
from uhwt.labelled.frames import Where
from uhwt.labelled.labels import labelled, labelled_interval
from uhwt.models import Ability, SliceModel
from uhwt.results import prediction
from uhwt.results.diagnostics import diagnose
from uhwt.results.fit import Fit
from uhwt.results.prediction import Target

if TYPE_CHECKING:
    import pyvista as pv
    from cartopy.mpl.geoaxes import GeoAxes
    from matplotlib.figure import Figure


class FieldPictures:
    _fit: Fit

    def plot(
        self,
        target: Where = None,
        *,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        spacing: float | None = None,
        crs: Any = None,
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
        target, resolution, region, spacing, crs, max_distance_km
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
            On a bare plane, matplotlib's own Axes. With `col`, the matplotlib Figure.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> sst.uhwt.fit().plot(keep_gaps=True, title="The sea").figure.savefig("map.png")
        """
        from uhwt.plotting.maps import plot_map
        from uhwt.plotting.panels import SmallMap, plot_panels

        field, keywords = self._fit.field, drawing.colours(self._fit.field) | keywords
        n_columns = drawing.count_columns(field, col, col_wrap, keywords)
        grid = drawing.NewGrid(resolution, region, spacing, crs)
        where = drawing.where_to_draw(field, target, grid, max_distance_km, keep_gaps, col)
        maps = predicted_map(fit := self._fit.compute(), where)
        if col is None:
            marks = drawing.marks(field, where, stations) | _outlines(fit, triangles)
            return plot_map(maps, *drawing.axes(where.positions), **(marks | keywords))
        panels = []
        for at in ({col: number} for number in range(maps.sizes[col])):
            marks = drawing.marks(field.isel(at), where, stations) | _outlines(fit.isel(at), triangles)
            panels.append(SmallMap(maps.isel(at), *drawing.axes(where.positions.isel(at)), marks))
        return plot_panels(panels, maps[col], n_columns, **keywords)

    def plot_interval_width(
        self,
        target: Where = None,
        *,
        level: float = 0.9,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        spacing: float | None = None,
        crs: Any = None,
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
        target, resolution, region, spacing, crs, max_distance_km, keep_gaps, stations, **keywords
            As in `plot`.

        Returns
        -------
        cartopy GeoAxes

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> sst.uhwt.fit().plot_interval_width(level=0.8).figure.savefig("width.png")
        """
        from uhwt.plotting.maps import plot_interval_width

        grid = drawing.NewGrid(resolution, region, spacing, crs)
        where = drawing.where_to_draw(self._fit.field, target, grid, max_distance_km, keep_gaps)
        lower, upper = labelled_interval(self._fit, where, level).compute()
        marks = drawing.marks(self._fit.field, where, stations, coloured=False)
        return plot_interval_width(
            lower, upper, *drawing.axes(where.positions), level=level, **(marks | keywords)
        )

    def plot_trend(
        self,
        target: Where = None,
        *,
        per: str = "decade",
        level: float = 0.9,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        spacing: float | None = None,
        crs: Any = None,
        max_distance_km: float | None = None,
        **keywords: Any,
    ) -> GeoAxes:
        """Map the `trend`, with dots where its bounds exclude zero. By default stations are drawn as they lie.

        Parameters
        ----------
        per, level
            As in `trend`.
        target, resolution, region, spacing, crs, max_distance_km, **keywords
            As in `plot`.

        Returns
        -------
        cartopy GeoAxes

        Examples
        --------
        >>> import uhwt
        >>> record = uhwt.datasets.make_anomalies(resolution=30).anomaly[::4]
        >>> record.uhwt.fit(along="time").plot_trend().figure.savefig("trend.png")
        """
        from uhwt.plotting.maps import plot_trend

        periods = Periods.of_trend(field := self._fit.field, str(per))
        drawing.require_one_slice(field.isel({periods.dim: 0}))
        if all(each is None for each in (target, resolution, region, spacing, crs)):
            where = histories.locate(field, None, {"max_distance_km": max_distance_km})
            keywords = {"dots": drawing.are_stations(field)} | keywords
        else:
            grid = drawing.NewGrid(resolution, region, spacing, crs)
            where = drawing.where_to_draw(field, target, grid, max_distance_km, col=periods.dim)
        trend = histories.summed(self._fit, where, periods, level, per).compute()
        return plot_trend(trend, *drawing.axes(where.positions), **keywords)

    def plot_diagnostics(self, *, random_state: Any = 0) -> Figure:
        """Draw held-out residuals on a map, the variogram, and the coverage of intervals against their level.

        It fits the first slice, or its whole series, once more without a random fifth of the values.

        Parameters
        ----------
        random_state : int or numpy generator, optional
            Chooses what is held out.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import uhwt
        >>> uhwt.datasets.make_stations().uhwt.fit("temperature").plot_diagnostics().savefig("checks.png")
        """
        from uhwt.plotting.diagnostics import plot_diagnostics

        return plot_diagnostics(
            **diagnose(self._fit, random_state), like=drawing.axes(self._fit.field.positions)
        )

    def plot_posterior(
        self,
        target: Where = None,
        *,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        spacing: float | None = None,
        crs: Any = None,
        projection: Any = None,
    ) -> Figure:
        """Map a Bayesian fit in four panels: MAP partition, posterior mean, deviation and 95% width.

        An ensemble has no one partition, and shows a posterior draw.

        Parameters
        ----------
        target, resolution, region, spacing, crs, projection
            As in `plot`.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> fit = sst.uhwt.fit(method="bayes", inference="exact", max_depth=2)
        >>> fit.plot_posterior().savefig("posterior.png")
        """
        from uhwt.plotting.maps import plot_posterior

        self._fit.abilities.require(Ability.POSTERIOR)
        grid = drawing.NewGrid(resolution, region, spacing, crs)
        where = drawing.where_to_draw(self._fit.field, target, grid)
        (fit := self._fit.compute()).only_estimator(Ability.POSTERIOR)  # an empty slice is refused
        first_panel: Any = {"partition": None} | _outlines(fit, is_tree := Ability.LEAVES in fit.abilities)
        first_panel |= {} if is_tree else {"draw": predicted_map(fit, where, _last_draw)}
        lower, upper = labelled_interval(fit, where, 0.95).compute()
        maps = predicted_map(fit, where), predicted_map(fit, where, _posterior_sd), upper - lower
        return plot_posterior(*maps, *drawing.axes(where.positions), projection=projection, **first_panel)

    def plot_scales(
        self,
        target: Where = None,
        *,
        n_levels: int = 7,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        spacing: float | None = None,
        crs: Any = None,
        max_distance_km: float | None = None,
        keep_gaps: bool = False,
        projection: Any = None,
    ) -> Figure:
        """Map a single tree level by level, and chart the energy of each level. The maps add up to the fit.

        Parameters
        ----------
        n_levels : int
            The most maps of detail, beside that of the base cells. The last holds all finer levels too.
        target, resolution, region, spacing, crs, max_distance_km, keep_gaps, projection
            As in `plot`.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> sst.uhwt.fit(method="tree").plot_scales(n_levels=1).savefig("scales.png")
        """
        from uhwt.plotting.scales import plot_scales

        check_count("n_levels", n_levels, 1)
        grid = drawing.NewGrid(resolution, region, spacing, crs)
        where = drawing.where_to_draw(self._fit.field, target, grid, max_distance_km, keep_gaps)
        wavelets = (fit := self._fit.compute()).only_estimator(Ability.WAVELETS).wavelets()
        coarse = [fit.truncate(None, level) for level in range(min(n_levels, int(wavelets["level"].max())))]
        sums = [predicted_map(each, where) for each in (*coarse, fit)]
        return plot_scales(sums, *drawing.axes(where.positions), wavelets, projection)

    def plot_globe(
        self,
        target: Where = None,
        *,
        screenshot: str | os.PathLike[str] | None = None,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        spacing: float | None = None,
        crs: Any = None,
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
        target, resolution, region, spacing, crs, max_distance_km, keep_gaps, triangles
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
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> fit = sst.uhwt.fit()
        >>> plotter = fit.plot_globe(screenshot="globe.png", view=(-30, 20))  # doctest: +SKIP
        """
        from uhwt.plotting.globe import plot_globe

        drawing.require_globe(self._fit.field, "plot_globe")
        grid = drawing.NewGrid(resolution, region, spacing, crs)
        where = drawing.where_to_draw(self._fit.field, target, grid, max_distance_km, keep_gaps)
        keywords = _outlines(fit := self._fit.compute(), triangles) | drawing.colours(fit.field) | keywords
        return plot_globe(
            predicted_map(fit, where), *drawing.axes(where.positions), screenshot=screenshot, **keywords
        )

    def to_pyvista(
        self,
        target: Where = None,
        *,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        spacing: float | None = None,
        crs: Any = None,
        max_distance_km: float | None = None,
        keep_gaps: bool = False,
    ) -> pv.PolyData:
        """Return the surface that `plot_globe` draws, with a point array named after the field.

        Parameters
        ----------
        target, resolution, region, spacing, crs, max_distance_km, keep_gaps
            As in `plot`.

        Returns
        -------
        pyvista.PolyData

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> "sst" in sst.uhwt.fit().to_pyvista().point_data
        True
        """
        from uhwt.plotting.globe import globe_mesh

        drawing.require_globe(self._fit.field, "to_pyvista")
        grid = drawing.NewGrid(resolution, region, spacing, crs)
        where = drawing.where_to_draw(self._fit.field, target, grid, max_distance_km, keep_gaps)
        return globe_mesh(predicted_map(self._fit, where), *drawing.axes(where.positions))


def predicted_map(fit: Fit, where: Target, question: prediction.Question = prediction.mean) -> xr.DataArray:
    return labelled(fit.evaluate(where, question), fit, where, "predicted").compute()


def _outlines(fit: Fit, triangles: bool) -> dict[str, Any]:
    return {"partition": fit.only_estimator(Ability.LEAVES).partition()} if triangles else {}


def _posterior_sd(model: SliceModel, X: np.ndarray, *_: Any) -> np.ndarray:
    return model.estimator.predict(X, return_std=True)[1]


def _last_draw(model: SliceModel, X: np.ndarray, *_: Any) -> np.ndarray:
    """Return one posterior draw, holding all the others for only a few rows at a time."""
    parts = np.array_split(X, 1 + len(X) // 10_000)
    return np.concatenate([model.posterior(part)[:, -1].copy() for part in parts])
