"""The shares of a blend of two predictions, from their held-out residuals, and the test of whether it gains.

With e the residuals of the first prediction, and d how far the second lies above it, a share s of the second leaves
the residuals e − s · d. The share may depend on the place, as Σ s_k · φ_k(x); the columns of D are then φ_k · d.
Weighted least squares, shrunk towards a prior s₀, gives

    s = s₀ + C (C² + V)⁺ g,    C = Dᵀ W D,    g = Dᵀ W (e − D s₀).

V is the variance of g over that of the prior. Where the residuals' variance is known, V = λ C, which is a ridge.
Otherwise it is the sandwich estimate, which holds however the errors vary in size.
"""

import numpy as np


def blend_shares(
    residual: np.ndarray,
    differences: np.ndarray,
    weight: np.ndarray | float = 1.0,
    prior: np.ndarray | float = 0.0,
    ridge: float = 0.0,
    prior_sd: float | None = None,
) -> np.ndarray:
    """Return a share from 0 to 1 for each row of `differences`, which is Dᵀ. Where they are 0, it is the prior.

    A `prior_sd` asks for the sandwich estimate.
    """
    design, target = np.atleast_2d(differences) * np.sqrt(weight), residual * np.sqrt(weight)
    centre = np.zeros(len(design)) + prior
    if not (unit := np.abs(design).max(initial=0)):
        return centre
    design = design / unit  # the fourth powers below would otherwise overflow or vanish
    excess = target / unit - np.einsum("in,i->n", design, centre)
    curvature, slope = np.einsum("in,jn->ij", design, design), np.einsum("in,n->i", design, excess)
    variance = ridge / unit / unit * curvature
    if prior_sd is not None:
        scores = design * (excess - np.einsum("in,i->n", design, np.linalg.pinv(curvature) @ slope))
        variance = np.einsum("ih,jh->ij", scores, scores) / prior_sd**2
    return np.clip(centre + curvature @ np.linalg.pinv(curvature @ curvature + variance) @ slope, 0, 1)


def is_significant(gains: np.ndarray, n_standard_errors: float) -> bool:
    """Test, paired and one-sided, whether the squared errors have fallen."""
    return bool(gains.mean() > n_standard_errors * gains.std() / np.sqrt(len(gains)))
