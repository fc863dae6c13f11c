"""A fitted field as users hold it: its numbers, with maps, globes and saving."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import xarray as xr

from uhwt.accessors import drawing, questions
from uhwt.accessors.field_model import FieldModel
from uhwt.accessors.targets import Target
from uhwt.io.fields import Labelled

if TYPE_CHECKING:
    import pyvista as pv
    from cartopy.mpl.geoaxes import GeoAxes
    from matplotlib.figure import Figure


class FieldFit(FieldModel):
    """A field on the globe, fitted slice by slice. Made by ``Dataset.uhwt.fit`` and by `uhwt.load`.

    Print it to see what was recognised, which settings were chosen and the held-out error.
    """

    def plot(
        self,
        target: Labelled | None = None,
        *,
        resolution: float | None = None,
        max_distance_km: float | None = None,
        keep_gaps: bool = False,
        stations: bool | None = None,
        triangles: bool = False,
        **keywords: Any,
    ) -> GeoAxes:
        """Map one slice: a grid on its own cells, and stations on a fine grid around them.

        Parameters
        ----------
        target, resolution, max_distance_km
            Where to draw instead, as in `predict`. By default, what lies far from all stations is blank.
        keep_gaps : bool
            Leave a grid's unobserved cells blank, such as the land in an ocean field.
        stations : bool, optional
            Mark the observations. The default is to mark stations, if there are at most 5000.
        triangles : bool
            Outline the leaves of a single tree.
        **keywords
            ``ax``, ``projection``, ``title``, ``colorbar``, ``center`` (of a diverging scale), ``levels``,
            ``figsize``, and matplotlib's own, such as ``cmap``, ``vmin`` and ``vmax``.

        Returns
        -------
        cartopy GeoAxes
        """
        from uhwt.plotting.maps import plot_map

        where = drawing.canvas(self._field, target, resolution, max_distance_km, keep_gaps)
        fit = self.compute()
        marks = drawing.marks(self._field, where, stations) | fit._outlines(triangles)
        return plot_map(*fit._picture(where), **(marks | keywords))

    def plot_interval_width(
        self,
        target: Labelled | None = None,
        *,
        level: float = 0.9,
        resolution: float | None = None,
        max_distance_km: float | None = None,
        keep_gaps: bool = False,
        stations: bool | None = None,
        **keywords: Any,
    ) -> GeoAxes:
        """Map the width of one slice's prediction interval. The other arguments are those of `plot`."""
        from uhwt.plotting.maps import plot_interval_width

        where = drawing.canvas(self._field, target, resolution, max_distance_km, keep_gaps)
        lower, upper = self._bounds(level, where).compute()
        marks = drawing.marks(self._field, where, stations, coloured=False)
        return plot_interval_width(lower, upper, *drawing.degrees(where), level=level, **(marks | keywords))

    def plot_posterior(
        self, target: Labelled | None = None, *, resolution: float | None = None, projection: Any = None
    ) -> Figure:
        """Map a Bayesian fit in four panels: MAP partition, posterior mean, deviation and 95% width.

        An ensemble has no one partition, and shows a posterior draw. The arguments are those of `plot`.
        """
        from uhwt.plotting.posterior import plot_posterior

        questions.require_posterior(self._template)
        where = drawing.canvas(self._field, target, resolution)
        fit = self.compute()
        first_panel = (
            fit._outlines(True)
            if hasattr(fit._drawn_estimator, "partition")
            else {"partition": None, "draw": fit._ask(questions.last_draw, "posterior draw", where).compute()}
        )
        mean, lon, lat = fit._picture(where)
        deviation = fit._ask(questions.spread, "posterior deviation", where).compute()
        lower, upper = fit._bounds(0.95, where).compute()
        return plot_posterior(mean, deviation, upper - lower, lon, lat, projection=projection, **first_panel)

    def plot_globe(
        self,
        target: Labelled | None = None,
        *,
        screenshot: str | os.PathLike[str] | None = None,
        resolution: float | None = None,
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
        target, resolution, max_distance_km, keep_gaps, triangles
            As in `plot`.
        **keywords
            ``view`` (the longitude and latitude to face), ``title``, ``center``, ``show``, and the
            keywords of ``pyvista.Plotter.add_mesh``.

        Returns
        -------
        pyvista.Plotter
        """
        from uhwt.plotting.globe import plot_globe

        where = drawing.canvas(self._field, target, resolution, max_distance_km, keep_gaps)
        fit = self.compute()
        keywords = fit._outlines(triangles) | keywords
        return plot_globe(*fit._picture(where), screenshot=screenshot, **keywords)

    def to_pyvista(
        self,
        target: Labelled | None = None,
        *,
        resolution: float | None = None,
        max_distance_km: float | None = None,
        keep_gaps: bool = False,
    ) -> pv.PolyData:
        """Return the surface that `plot_globe` draws, with a point array named after the field."""
        from uhwt.plotting.globe import globe_mesh

        return globe_mesh(
            *self._picture(drawing.canvas(self._field, target, resolution, max_distance_km, keep_gaps))
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the models and the fitted data to one netCDF file, which `uhwt.load` reads."""
        from uhwt.accessors.storing import write_field_fit

        write_field_fit(path, self._field, self._fits.compute())

    def _picture(self, where: Target) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        return self._ask(questions.mean, "predicted", where).compute(), *drawing.degrees(where)

    def _outlines(self, triangles: bool) -> dict[str, Any]:
        return {"partition": drawing.partition_of(self._drawn_estimator)} if triangles else {}

    @property
    def _drawn_estimator(self) -> Any:
        if (estimator := self.estimator) is None:
            raise ValueError("There is nothing to draw: this slice has no valid value. Select another.")
        return estimator
