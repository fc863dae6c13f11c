"""The Bayesian estimators: error and coverage on the sphere, a video, and a sweep beside stochtree's BART."""

import argparse
import warnings

import numpy as np
import problems
from kriging import Kriging
from report import print_section, timed
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

import uhwt
from uhwt import datasets

SPHERE = uhwt.Sphere(coords="xyz")


def covered(values, lower, upper):
    return f"{np.mean((lower <= values) & (values <= upper)):.1%}"


def gistemp(quick):
    def row(name, seed):
        split = problems.gistemp(name, seed).without_covariates()
        mean, sd = Kriging().fit(split.X, split.y).predict(split.X_test, return_std=True)
        peer, reach = float(np.mean((mean - split.y_test) ** 2)), ndtri(0.95) * sd
        model = uhwt.BayesianUHEnsembleRegressor(SPHERE, random_state=seed)
        _, fitting = timed(model.fit, split.X, split.y)
        bounds, predicting = timed(model.predict_interval, split.X_test)
        error = split.error(model)
        coverages = covered(split.y_test, *bounds.T), covered(split.y_test, mean - reach, mean + reach)
        return (
            name,
            seed,
            error,
            error / peer,
            model.validation_error_,
            *coverages,
            model.r_hat_,
            fitting,
            predicting,
        )

    header = ["map", "seed", "MSE", "× kriging's", "own estimate", "90% interval", "kriging's", "R-hat"]
    cases = zip(problems.MAPS[: 1 if quick else 3], (1, 2, 3), strict=False)
    rows = (row(*case) for case in cases)
    print_section("GISTEMP, 1941 training and 7766 test cells", [*header, "fit, s", "interval, s"], rows)


def credible(quick):
    def row(name, model, seed):
        split = problems.signal(datasets.f2, 1000, seed, n_test=4000)
        _, seconds = timed(model.set_params(random_state=seed).fit, split.X, split.y)
        bounds = np.quantile(model.sample_posterior(split.X_test), [0.025, 0.975], axis=0)
        return name, seed, split.error(model), covered(split.y_test, *bounds), model.r_hat_, seconds

    models = {
        "ensemble": uhwt.BayesianUHEnsembleRegressor(SPHERE),
        "exact tree": uhwt.BayesianUHTreeRegressor(SPHERE),
    }
    rows = (row(*pair, seed) for pair in models.items() for seed in range(1 if quick else 3))
    print_section("f2, n = 1000", ["model", "seed", "MSE", "95% credible interval", "R-hat", "fit, s"], rows)


def make_video(side, seed=0):
    """A sharp disc and a sharp square cross a drifting glow. As in the paper, the noise is a tenth of its sd."""
    t, y, x = np.meshgrid(*[np.linspace(0, 1, side)] * 3, indexing="ij")
    glow = np.exp(-((x - 0.7 + 0.4 * t) ** 2 + (y - 0.6) ** 2) / 0.18)
    disc = np.hypot(x - 0.25 - 0.5 * t, y - 0.3 - 0.1 * np.sin(2 * np.pi * t)) < 0.15
    square = np.maximum(np.abs(x - 0.7 + 0.3 * t), np.abs(y - 0.75)) < 0.1
    clean = glow + 0.6 * disc - 0.5 * square
    return clean, clean + np.random.default_rng(seed).normal(0, 0.1 * clean.std(), clean.shape)


def denoise_video(side, sweeps=500):
    """Return the seconds, and the noise's MSE over the fit's."""
    clean, noisy = make_video(side)
    result, seconds = timed(
        uhwt.denoise, noisy, "bayes", n_estimators=200, n_burn=sweeps // 2, n_draws=sweeps // 2, thin=1
    )
    return seconds, float(np.mean((noisy - clean) ** 2) / np.mean((result - clean) ** 2))


def video(quick):
    side, sweeps = (32, 100) if quick else (64, 500)
    title = f"{side}³ video: 200 trees, 2 chains of {sweeps} sweeps"
    print_section(title, ["seconds", "the noise's MSE over the fit's"], [denoise_video(side, sweeps)])


def sweeps(quick):
    from stochtree import BARTModel

    clean, noisy = make_video(32 if quick else 64)
    X, y, count = np.indices(noisy.shape).reshape(3, -1).T.astype(float), noisy.ravel(), 10 if quick else 40

    def ours():
        settings = {"n_estimators": 200, "n_chains": 1, "thin": 1, "n_jobs": 1, "random_state": 0}
        return uhwt.BayesianUHEnsembleRegressor(uhwt.Box(), n_burn=count - 1, n_draws=1, **settings).fit(X, y)

    def theirs():
        model, general = BARTModel(), {"num_threads": 1, "random_seed": 0}
        trees = {"num_trees": 200}
        model.sample(
            X,
            y,
            num_gfr=0,
            num_burnin=count - 1,
            num_mcmc=1,
            general_params=general,
            mean_forest_params=trees,
        )
        return model

    def row(name, fit, predict):
        model, seconds = timed(fit)
        error = float(np.mean((np.ravel(predict(model)) - clean.ravel()) ** 2))
        return name, seconds / count, error

    rows = [
        row("uhwt", ours, lambda model: model.predict(X)),
        row("stochtree BART", theirs, lambda model: model.predict(X, terms="y_hat")),
    ]
    header = ["sampler", "s a sweep", "MSE of the last draw"]
    print_section(f"The same video: 200 trees, {count} sweeps, one thread", header, rows)


def compile_kernels():
    X = datasets.sample_sphere(20, 0)
    for model in (
        uhwt.BayesianUHEnsembleRegressor(SPHERE, n_burn=0, n_draws=1),
        uhwt.BayesianUHTreeRegressor(SPHERE),
    ):
        model.fit(X, X[:, 0]).predict(X, return_std=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gistemp, credible, video, sweeps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)  # the tables give R-hat
    compile_kernels()
    for name in arguments.only:
        parts[name](arguments.quick)
