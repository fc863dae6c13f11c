"""``.uhwt`` on the data frames of pandas and geopandas. Each method hands the rows to ``Dataset.uhwt``.

``import uhwt`` runs this module, so everything heavier than xarray is imported on first use.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from uhwt.accessors.signatures import list_methods, with_options_of
from uhwt.accessors.xarray_accessor import FieldAccessor, Names
from uhwt.display import Display, Displayed
from uhwt.names import Portable

if TYPE_CHECKING:
    from uhwt.labelled.fit import FieldFit


@pd.api.extensions.register_dataframe_accessor("uhwt")
class FrameAccessor(Displayed, Portable):
    """Fit, fill and denoise a column of a DataFrame, or of a GeoDataFrame of points, which is never changed.

    Positions are the geometries, or columns with the usual names. An option may name a column or a level of the index,
    and may be a Series where it may be a DataArray.

    Examples
    --------
    >>> import uhwt
    >>> frame = pd.DataFrame({"x": [0, 10, 20, 21], "y": [0, 5, 0, 0], "zinc": [1, 2, 3, None]})
    >>> frame.uhwt.fill("zinc", method="tree").tolist()
    [1.0, 2.0, 3.0, 3.0]
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def _display(self) -> Display:
        from uhwt.labelled.overview import overview

        return overview(self._frame, list_methods(self))

    @with_options_of(FieldAccessor.fit)
    def fit(self, var: Names = None, **params: Any) -> FieldFit:
        """Fit a column.

        Parameters
        ----------
        var : str or list of str, optional
            Its name. Not needed if it is the only column of numbers beside the positions. Those of a list are fitted
            together.
        **params
            As in ``Dataset.uhwt.fit``.

        Returns
        -------
        FieldFit
            It answers a frame with a frame.

        Examples
        --------
        >>> import uhwt
        >>> frame = uhwt.datasets.make_stations().to_dataframe()
        >>> fit = frame.uhwt.fit("temperature")
        >>> fit.predict(frame[5:8]).index.equals(frame.index[5:8])
        True
        """
        return self._ask(FieldAccessor.fit, var, params)

    @with_options_of(FieldAccessor.fill, but=["dims"])
    def fill(self, var: Names = None, **options: Any) -> pd.Series | pd.DataFrame:
        """Fill the gaps of a column, and keep its observed values bit for bit.

        Parameters
        ----------
        var, **options
            As in `fit`.

        Returns
        -------
        Series
            With the frame's index. A list of columns gives a DataFrame of them.

        Examples
        --------
        >>> import uhwt
        >>> frame = uhwt.datasets.make_stations().to_dataframe()
        >>> frame["temperature"] = frame.uhwt.fill("temperature")
        """
        from uhwt.labelled.frames import as_columns

        return as_columns(self._ask(FieldAccessor.fill, var, options), self._frame)

    @with_options_of(FieldAccessor.denoise, but=["dims"])
    def denoise(self, var: Names = None, **options: Any) -> pd.Series | pd.DataFrame:
        """Replace the observed values of a column by fitted ones, and leave its gaps.

        Parameters
        ----------
        var, **options
            As in `fit`.

        Returns
        -------
        Series
            With the frame's index. A list of columns gives a DataFrame of them.

        Examples
        --------
        >>> import uhwt
        >>> frame = uhwt.datasets.make_stations().to_dataframe()
        >>> frame["smooth"] = frame.uhwt.denoise("temperature")
        """
        from uhwt.labelled.frames import as_columns

        return as_columns(self._ask(FieldAccessor.denoise, var, options), self._frame)

    @with_options_of(FieldAccessor.cross_validate)
    def cross_validate(self, var: Names = None, **options: Any) -> xr.Dataset:
        """Measure the error in blocks, or in other folds, that were left out of the fit.

        Parameters
        ----------
        var, **options
            As in ``Dataset.uhwt.cross_validate``.

        Returns
        -------
        Dataset
            Its ``residual`` lies along ``row``, in the frame's order.

        Examples
        --------
        >>> import uhwt
        >>> frame = uhwt.datasets.make_stations().to_dataframe()
        >>> frame.uhwt.cross_validate("temperature", block_km=300, method="tree").rmse.size
        5
        """
        return self._ask(FieldAccessor.cross_validate, var, options)

    def _ask(self, method: Any, var: Names, options: dict[str, Any]) -> Any:
        from uhwt.labelled.frames import as_options

        dataset, options = as_options(self._frame, options)
        return method(FieldAccessor(dataset), var, **options)
