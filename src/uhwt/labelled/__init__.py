"""The front end for xarray, behind ``ds.uhwt``: it reads fields and targets, and labels the results."""
