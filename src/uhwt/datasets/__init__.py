"""Real fields, simulated records and test signals to try the library on."""

from uhwt.datasets.fields import fetch_gistemp, load_sst
from uhwt.datasets.signals import f1, f2, f3, f4, sample_sphere
from uhwt.datasets.simulated import make_anomalies, make_stations

__all__ = [
    "f1",
    "f2",
    "f3",
    "f4",
    "fetch_gistemp",
    "load_sst",
    "make_anomalies",
    "make_stations",
    "sample_sphere",
]
