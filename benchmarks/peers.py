"""The models that are compared, each with `fit` and `predict` on x, y, z and any covariates."""

from itertools import product

import numpy as np
from lightgbm import LGBMRegressor, early_stopping
from problems import degrees
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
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


def lightgbm_large(threads, **settings):
    return LGBMRegressor(n_jobs=threads, verbose=-1, **settings)


def tune_lightgbm(X, y, threads):
    """Return the bins, the leaves and the number of trees that do best on held-out training points."""
    X_fit, X_held, y_fit, y_held = train_test_split(X, y, test_size=0.2, random_state=0)
    trials = [
        lightgbm_large(threads, n_estimators=1000, max_bin=bins, num_leaves=leaves).fit(
            X_fit, y_fit, eval_X=X_held, eval_y=y_held, callbacks=[early_stopping(20, verbose=False)]
        )
        for bins, leaves in product((255, 2047), (31, 255, 1023))
    ]
    best = min(trials, key=lambda trial: trial.best_score_["valid_0"]["l2"])
    return {"max_bin": best.max_bin, "num_leaves": best.num_leaves, "n_estimators": best.best_iteration_}


def small_forest():
    return RandomForestRegressor(200, min_samples_leaf=2, max_features=0.7, n_jobs=-1, random_state=0)


def random_forest():
    return RandomForestRegressor(300, max_features=0.67, n_jobs=-1, random_state=0)


def local_rbf(threads):
    return Rbf(neighbors=32, kernels=["linear"])  # thin plates are singular on a ring of a grid


class Rbf:
    """scipy's interpolator, with the kernel and the smoothing that do best on held-out training points."""

    SMOOTHINGS, MOST_HELD = (1e-9, 1e-4, 1e-3, 1e-2, 0.1, 1), 2000

    def __init__(self, neighbors=None, kernels=("linear", "thin_plate_spline")):
        self.neighbors, self.kernels = neighbors, kernels

    def fit(self, X, y):
        X_fit, X_held, y_fit, y_held = train_test_split(
            X, y, test_size=min(len(y) // 5, self.MOST_HELD), random_state=0
        )
        settings = product(self.kernels, self.SMOOTHINGS)
        best = min(
            settings, key=lambda each: np.mean((self._make(X_fit, y_fit, *each)(X_held[:, :3]) - y_held) ** 2)
        )
        self.interpolator = self._make(X, y, *best)
        return self

    def predict(self, X):
        return self.interpolator(X[:, :3])

    def _make(self, X, y, kernel, smoothing):
        return RBFInterpolator(X[:, :3], y, self.neighbors, smoothing, kernel)


class Spline(Rbf):
    """That interpolator on the residuals of a regression, with distances in units of the sites' spacing."""

    SMOOTHINGS, MOST_HELD = (1e-4, 0.03, 0.3, 3), 500

    def fit(self, X, y):
        self.slopes = np.linalg.lstsq(np.column_stack([np.ones(len(y)), X[:, 3:]]), y)[0][1:]
        self.unit = np.median(KDTree(X[:, :3]).query(X[:, :3], [9])[0])
        self.neighbors = None if len(y) < 2100 else 60
        return super().fit(X / self.unit, y - X[:, 3:] @ self.slopes)

    def predict(self, X):
        return super().predict(X / self.unit) + X[:, 3:] @ self.slopes

    def _make(self, X, y, kernel, smoothing):
        return RBFInterpolator(X[:, :3], y, self.neighbors, smoothing, kernel, degree=1)


class GPBoost:
    """GPBoost's process with a linear drift, in Vecchia's form, with the smoothness of greatest likelihood.

    Its parameters are fitted to the 5000 points nearest to the first, which keeps their spacing, and to 1000 others.
    """

    def fit(self, X, y):
        self.X, self.y, self.origin, self.unit = X, y, X.mean(axis=0), X.std(axis=0)
        self.unit[:3] = np.linalg.norm(self.unit[:3])
        nearest = np.argsort(np.linalg.norm(X[:, :3] - X[0, :3], axis=1))[:5000]
        some = np.union1d(nearest, np.random.default_rng(0).permutation(len(y))[:1000])
        places, drift = self._parts(X[some])
        fits = {each: self._model(places, each).fit(y=y[some], X=drift) for each in (0.5, 1.5, 2.5)}
        self.shape = min(fits, key=lambda each: fits[each].get_current_neg_log_likelihood())
        self.covariance, self.slopes = (
            np.ravel(each) for each in (fits[self.shape].get_cov_pars(), fits[self.shape].get_coef())
        )
        return self

    def predict(self, X):
        (places, drift), (wanted, wanted_drift) = self._parts(self.X), self._parts(X)
        found = self._model(places, self.shape).predict(
            y=self.y - drift @ self.slopes, gp_coords_pred=wanted, cov_pars=self.covariance
        )
        return found["mu"] + wanted_drift @ self.slopes

    def _parts(self, X):
        X = (X - self.origin) / self.unit
        return X[:, :3], np.column_stack([np.ones(len(X)), X[:, 3:]])

    @staticmethod
    def _model(places, shape):
        from gpboost import GPModel

        return GPModel(gp_coords=places, cov_function="matern", cov_fct_shape=shape, gp_approx="vecchia")


class PyKrige:
    """Ordinary kriging on great circles, with the variogram model that does best on held-out training points."""

    def fit(self, X, y):
        X_fit, X_held, y_fit, y_held = train_test_split(X, y, test_size=0.2, random_state=0)
        errors = {
            model: np.mean((self._take(X_fit, y_fit, model).predict(X_held) - y_held) ** 2)
            for model in ("exponential", "spherical", "linear")
        }
        return self._take(X, y, min(errors, key=errors.get))

    def predict(self, X):
        return np.asarray(self.kriging.execute("points", *degrees(X))[0])

    def _take(self, X, y, model):
        from pykrige import OrdinaryKriging

        self.kriging = OrdinaryKriging(
            *degrees(X), y, model, nlags=60, weight=True, coordinates_type="geographic"
        )
        return self


class TunedLightGBM:
    """LightGBM with the bins, the leaves and the number of trees that do best on held-out training points."""

    def fit(self, X, y):
        X_fit, X_held, y_fit, y_held = train_test_split(X, y, test_size=0.2, random_state=0)
        trials = [
            self._make(bins, leaves, 2000).fit(
                X_fit, y_fit, eval_X=X_held, eval_y=y_held, callbacks=[early_stopping(100, verbose=False)]
            )
            for bins, leaves in product((255, 2047), (8, 31))
        ]
        best = min(trials, key=lambda trial: trial.best_score_["valid_0"]["l2"])
        self.model = self._make(best.max_bin, best.num_leaves, best.best_iteration_).fit(X, y)
        return self

    def predict(self, X):
        return self.model.predict(X)

    @staticmethod
    def _make(bins, leaves, n_trees):
        return LGBMRegressor(
            n_estimators=n_trees,
            max_bin=bins,
            num_leaves=leaves,
            learning_rate=0.05,
            min_child_samples=3,
            extra_trees=True,
            verbose=-1,
        )
