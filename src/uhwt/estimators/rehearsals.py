"""What spare cores compile while the first fit of the default estimator compiles its kriging."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from uhwt.kernels.trees.growing import grow
from uhwt.kernels.workers import compiling_ahead
from uhwt.process.rehearsals import fit_a_process
from uhwt.trees.rehearsals import grow_at_midpoints, grow_at_thresholds


def compiling_for(estimator: Any, is_sphere_alone: bool) -> AbstractContextManager[None]:
    """Guess what a fit will need, from the surest on. `is_sphere_alone` means on the sphere, without covariates."""
    if estimator.smooth == "only" or estimator.split != "auto":
        return nullcontext()
    if is_sphere_alone:
        return compiling_ahead(grow, [grow_at_midpoints, fit_a_process, grow_at_thresholds])
    return compiling_ahead(grow, [grow_at_thresholds, fit_a_process])
