"""A rehearsal that compiles the kernels of a Gaussian process. A first fit waits for it, so it imports little."""

import numpy as np

from uhwt.process.covariance import Covariance


def fit_a_process() -> None:
    covariance = Covariance(np.zeros(1, np.int32), np.ones(1), np.eye(3)[None], 0.0, 1.0)
    position, members = np.eye(3), np.array([[0, 1, 2]])
    covariance.regress(position, members)
    covariance.derivatives(position, members, np.ones((1, 3)), np.ones((1, 1, 3, 3)))
