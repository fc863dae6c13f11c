"""Running the steps of a fit block by block with dask."""
