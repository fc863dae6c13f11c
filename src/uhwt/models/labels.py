"""What the model of a mesh's array remembers of that array, so that it can be predicted on another mesh."""

from dataclasses import dataclass

from uhwt.models.base import Transform


@dataclass(frozen=True, eq=False, repr=False)
class OfMeshArray(Transform):
    """It changes no value. Results go `onto` points or cells, and only on the `pieces` of the surface that had data."""

    name: str
    onto: str
    covariates: tuple[str, ...]
    pieces: tuple[int, ...]
