"""Several variables that were fitted together. Each has an ordinary `Fit`, and their models share parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from uhwt.fields.field import Field
from uhwt.fitting.together import fit_together
from uhwt.io.models.pickling import Versioned
from uhwt.results.fit import Fit, new_streams


@dataclass(frozen=True)
class Joint(Versioned):
    """A fit for each variable, as it was given."""

    fits: tuple[Fit, ...]

    @classmethod
    def of(cls, fields: Sequence[Field], template: Any, only_with_gaps: bool = False) -> Self:
        fitted = fit_together(fields, template, only_with_gaps)
        return cls(
            tuple(Fit(field, slices, template, new_streams(field, slices)) for field, slices in fitted)
        )

    @property
    def is_vector(self) -> bool:
        return self.fits[0].field.options.kind == "vector"

    @property
    def elsewhere(self) -> Self:
        """What to ask at other positions than the source's, where a grid's axes mean nothing."""
        return self

    @property
    def eastward(self) -> Self:
        """A vector's eastward and then its northward component, which can be summed. Plain variables stay."""
        return self

    def vorticity(self) -> Fit:
        raise NotImplementedError

    def divergence(self) -> Fit:
        raise NotImplementedError


def gradient(fit: Fit) -> Joint:
    """Return the derivatives ``east`` and ``north`` of a field of numbers."""
    raise NotImplementedError
