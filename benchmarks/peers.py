"""The models that are compared, each with `fit` and `predict` on x, y, z and any covariates."""

import numpy as np
from lightgbm import LGBMRegressor, early_stopping
from scipy.interpolate import RBFInterpolator
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import train_test_split

import uhwt


def uhwt_default(threads=None):
    return uhwt.UHBoostingRegressor(uhwt.Sphere(coords="xyz"), random_state=0, n_jobs=threads)


def uhwt_trees(threads=None):
    """What ``method="uhwt"`` stands for."""
    return uhwt_default(threads).set_params(smooth=False)


def uhwt_kriging(threads=None):
    """What ``method="kriging"`` stands for."""
    return uhwt_default(threads).set_params(smooth="only")


def lightgbm_large(threads):
    return LGBMRegressor(n_estimators=500, num_leaves=255, n_jobs=threads, verbose=-1)


def random_forest():
    return RandomForestRegressor(300, max_features=0.67, n_jobs=-1, random_state=0)


def local_rbf(threads):
    return Rbf(neighbors=32, kernels=["linear"])  # thin plates are singular on a ring of a grid


class Rbf:
    """scipy's interpolator, with the kernel and the smoothing that do best on held-out training points."""

    def __init__(self, neighbors=None, kernels=("linear", "thin_plate_spline")):
        self.neighbors, self.kernels = neighbors, kernels

    def fit(self, X, y):
        X_fit, X_held, y_fit, y_held = train_test_split(
            X, y, test_size=min(len(y) // 5, 2000), random_state=0
        )
        settings = [
            (kernel, smoothing) for kernel in self.kernels for smoothing in (1e-9, 1e-4, 1e-3, 1e-2, 0.1, 1)
        ]
        best = min(
            settings, key=lambda each: np.mean((self._make(X_fit, y_fit, *each)(X_held[:, :3]) - y_held) ** 2)
        )
        self.interpolator = self._make(X, y, *best)
        return self

    def predict(self, X):
        return self.interpolator(X[:, :3])

    def _make(self, X, y, kernel, smoothing):
        return RBFInterpolator(X[:, :3], y, self.neighbors, smoothing, kernel)


class TunedLightGBM:
    """LightGBM with the leaves and the number of trees that do best on held-out training points."""

    def fit(self, X, y):
        X_fit, X_held, y_fit, y_held = train_test_split(X, y, test_size=0.2, random_state=0)
        trials = [
            self._make(leaves, 2000).fit(
                X_fit, y_fit, eval_X=X_held, eval_y=y_held, callbacks=[early_stopping(100, verbose=False)]
            )
            for leaves in (8, 31)
        ]
        best = min(trials, key=lambda trial: trial.best_score_["valid_0"]["l2"])
        self.model = self._make(best.num_leaves, best.best_iteration_).fit(X, y)
        return self

    def predict(self, X):
        return self.model.predict(X)

    @staticmethod
    def _make(leaves, n_trees):
        return LGBMRegressor(
            n_estimators=n_trees,
            num_leaves=leaves,
            learning_rate=0.05,
            min_child_samples=3,
            extra_trees=True,
            verbose=-1,
        )
