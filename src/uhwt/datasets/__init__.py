"""Real fields and test signals to try the library on."""

from uhwt.datasets.fields import fetch_gistemp, load_sst
from uhwt.datasets.signals import f1, f2, f3, f4, sample_sphere

__all__ = ["f1", "f2", "f3", "f4", "fetch_gistemp", "load_sst", "sample_sphere"]
