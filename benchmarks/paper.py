"""The experiments of Luo, Horiguchi and Ma, with the paper's figure beside ours where it prints one."""

import argparse
from itertools import islice, product

import bayes
import images
import numpy as np
from joblib import Parallel, delayed
from problems import DATA, gistemp, signal
from report import print_table

import uhwt
from uhwt.datasets import f1, f2, f3, f4, sample_sphere

SPHERE = uhwt.Sphere(coords="xyz")
SIZES = (500, 1000, 1500)
SOFT_THRESHOLDS = (0.0, 0.1, 0.2, 0.3, 0.4)
PAPER_BOOSTING = {f1: (0.134, 0.129, 0.128), f2: (0.0290, 0.0276, 0.0270), f3: (0.00207, 0.00167, 0.00151)}
# The paper prints the first two rows the other way round; their sizes show which signal each belongs to.
PAPER_SOFT = {
    f1: (0.1033, 0.1006, 0.0989, 0.0981, 0.0983),
    f2: (0.0227, 0.0218, 0.0217, 0.0224, 0.0239),
    f3: (0.00139, 0.00137, 0.00160, 0.00208, 0.00268),
}


def boosting(**parameters):
    settings = {"n_estimators": 500, "learning_rate": 0.05, "max_depth": None, "smooth": False, **parameters}
    return uhwt.UHBoostingRegressor(SPHERE, random_state=0, n_jobs=1, **settings)


def forest(**parameters):
    return uhwt.UHForestRegressor(SPHERE, random_state=0, n_jobs=1, **{"n_estimators": 500, **parameters})


ENSEMBLES = {
    "rotated boosting, full depth, 5 rows a leaf": (boosting, {"min_samples_leaf": 5}),
    "rotated boosting, 4 leaves a face": (boosting, {"max_depth": 2}),
    "rotated boosting, full depth": (boosting, {}),
    "boosting, not rotated": (boosting, {"rotation": None}),
    "PCA boosting, 4 leaves a face": (boosting, {"rotation": "pca", "max_depth": 2}),
    "spherical PCA boosting, 4 leaves a face": (boosting, {"rotation": "spca", "max_depth": 2}),
    "Fréchet boosting": (boosting, {"split": "frechet", "rotation": None}),
    "rotated Fréchet boosting": (boosting, {"split": "frechet"}),
    "bootstrap forest": (forest, {"rotation": None}),
    "random-rotation forest": (forest, {}),
    "PCA rotation forest": (forest, {"rotation": "pca"}),
    "spherical PCA rotation forest": (forest, {"rotation": "spca"}),
    "Fréchet forest": (forest, {"split": "frechet", "rotation": None}),
    "rotated Fréchet forest": (forest, {"split": "frechet"}),
}


def mean_over(task, cases):
    """Average a task's errors over its cases, in worker processes."""
    return np.mean(Parallel(n_jobs=-1)(delayed(task)(*case) for case in cases), axis=0).tolist()


def error_of(model, split):
    return split.error(model.fit(split.X, split.y))


def errors_by_size(make, parameters, split):
    if make is boosting:
        stages = make(n_estimators=SIZES[-1], **parameters).fit(split.X, split.y).staged_predict(split.X_test)
        predictions = islice(stages, SIZES[0] - 1, None, SIZES[0])
    else:  # a forest is the mean of smaller ones
        parts = [
            make(**parameters).set_params(random_state=seed).fit(split.X, split.y)
            for seed in range(len(SIZES))
        ]
        totals = np.cumsum([part.predict(split.X_test) for part in parts], axis=0)
        predictions = (total / count for count, total in enumerate(totals, 1))
    return [np.mean((prediction - split.y_test) ** 2) for prediction in predictions]


def ensembles(seeds):
    def cell(errors):
        return " / ".join(f"{error:#.3g}" for error in errors)

    yield ["*the paper's rotated boosting*", *map(cell, PAPER_BOOSTING.values())]
    for name, (make, parameters) in ENSEMBLES.items():
        repeats = 2 * seeds if name.startswith("rotated boosting") else seeds // 2
        cases = (
            [(make, parameters, signal(f, 300, seed, n_test=2448)) for seed in range(repeats)]
            for f in PAPER_BOOSTING
        )
        yield [name, *(cell(mean_over(errors_by_size, each)) for each in cases)]


def soft_thresholds(seeds):
    for function, printed in PAPER_SOFT.items():
        splits = [signal(function, 1000, seed, noise=0.3, n_test=2448) for seed in range(seeds // 2)]
        yield [f"*{function.__name__}, the paper*", *printed]
        cases = ([(boosting(soft_threshold=a), split) for split in splits] for a in SOFT_THRESHOLDS)
        yield [f"{function.__name__}, ours", *(mean_over(error_of, each) for each in cases)]


def split_rules(sizes):
    for n, rule in product(sizes, ("balance", "balance4", "adapt", "adapt_vertex")):
        split, cuts_a_level = signal(f1, n, 0, n_test=2448), 2 if rule == "balance4" else 1
        depths = [cuts // cuts_a_level for cuts in (2, 4, 6)]
        single = [
            error_of(uhwt.UHTreeRegressor(SPHERE, split=rule, max_depth=depth), split) for depth in depths
        ]
        boosted = Parallel(n_jobs=-1)(
            delayed(error_of)(boosting(split=rule, max_depth=depth), split) for depth in depths
        )
        yield [n, rule, *single, *boosted]


def on_gistemp():
    split = gistemp("2023-11", 0).without_covariates()
    models = Parallel(n_jobs=-1)(
        delayed(make(**each).fit)(split.X, split.y) for make, each in ENSEMBLES.values()
    )
    for name, model in zip(ENSEMBLES, models, strict=True):
        lower, upper = model.predict_interval(split.X_test).T
        yield [name, split.error(model), f"{np.mean((lower <= split.y_test) & (split.y_test <= upper)):.1%}"]
    yield ["*the paper's forest interval*", "", "87.7%"]


def on_arrays():
    clean = images.grey("astronaut")
    noisy = clean + np.random.default_rng(0).normal(0, clean.std(), clean.shape)
    runs = {
        "one balanced tree": ("0.0129", {"method": "tree", "split": "balance"}),
        "one unbalanced tree": ("0.0114", {"method": "tree"}),
        "boosted trees": ("lower", {"smooth": False}),
    }
    for name, (printed, parameters) in runs.items():
        yield [
            f"astronaut, {name}: MSE",
            printed,
            float(np.mean((uhwt.denoise(noisy, **parameters) - clean) ** 2)),
        ]
    bayes.compile_kernels()
    seconds, gain = bayes.denoise_video(64)
    yield ["64³ video, 200 trees, 500 sweeps: seconds", "510", seconds]
    yield ["the same: the noise's MSE over the fit's", "", gain]


def credible_intervals():
    """Figure 2: the posterior of a noisy star."""
    y, x = np.indices((64, 64)) - 31.5
    inside = np.hypot(x, y) - (18 + 7 * np.cos(5 * np.arctan2(y, x)))
    clean = 1.0 * (inside < 0)
    noisy = clean + np.random.default_rng(0).normal(0, 0.3, clean.shape)
    for model, settings in {
        "200 trees": {"n_estimators": 200},
        "one tree, exact": {"inference": "exact"},
    }.items():
        mean, sd, lower, upper = uhwt.denoise(noisy, "bayes", return_std=True, interval=0.95, **settings)
        for name, cells in {"all": np.isfinite(inside), "at the edge": abs(inside) < 1.5}.items():
            error, is_covered = (mean - clean)[cells], ((lower <= clean) & (clean <= upper))[cells]
            yield [
                f"{model}: {name}",
                np.sqrt(np.mean(error**2)),
                sd[cells].mean(),
                f"{is_covered.mean():.0%}",
            ]


def oracle_bounds(repeats, n=4000, noise=0.5, delta=0.05):
    """Check Theorem 5.1 on a partition that was fixed before the noise was drawn."""
    rng = np.random.default_rng(0)
    X = sample_sphere(n, rng)
    for function, depth in product((f1, f4), (3, 6)):
        truth = function(X)
        tree = uhwt.UHTreeRegressor(SPHERE, split="balance", max_depth=depth).fit(X, truth)
        basis, true_coefficients, projection = tree.basis(X), tree.coefficients_, tree.predict(X)
        # Atoms here are orthonormal under counts, so the paper's τ and coefficients are these over √n.
        threshold = noise * np.sqrt(2 * np.log(2 * (basis.shape[1] - 1) / delta))
        bias = np.mean((truth - projection) ** 2)
        wavelet_bound = 4 * (bias + np.minimum(true_coefficients[1:] ** 2, threshold**2).sum() / n)
        fewest = np.unique(projection, return_counts=True)[1].min()
        leaf_bound = bias + 4 * noise**2 / fewest * np.log(2 * basis.shape[1] / delta)
        observed = basis.T @ (truth[:, None] + rng.normal(0, noise, (n, repeats)))
        shrunk = np.vstack(
            [observed[:1], np.sign(observed[1:]) * np.maximum(np.abs(observed[1:]) - threshold, 0)]
        )
        row = [f"{function.__name__}, depth {depth}"]
        for coefficients, bound in ((shrunk, wavelet_bound), (observed, leaf_bound)):
            errors = np.mean((basis @ coefficients - truth[:, None]) ** 2, axis=0)
            row += [f"{np.mean(errors <= bound):.0%}", float(errors.max() / bound)]
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed, and only the small samples")
    quick = parser.parse_args().quick
    seeds = 2 if quick else 4
    print_table(["test MSE, 500 / 1000 / 1500 trees", "f1", "f2", "f3"], ensembles(seeds))
    print_table(["test MSE by soft threshold", *map(str, SOFT_THRESHOLDS)], soft_thresholds(seeds))
    leaves = [f"{model}, {count} leaves" for model in ("tree", "boosted") for count in (4, 16, 64)]
    print_table(["n", "split", *leaves], split_rules((288,) if quick else (288, 990, 3870, 15300)))
    if DATA.exists():
        print_table(["GISTEMP, 500 trees", "test MSE", "90% interval covers"], on_gistemp())
    print_table(["arrays", "the paper", "ours"], on_arrays())
    print_table(["pixels of a star", "RMSE", "posterior sd", "95% interval covers"], credible_intervals())
    bounds = [
        f"{estimator}: {what}"
        for estimator in ("thresholded", "leaf means")
        for what in ("holds", "worst error / bound")
    ]
    print_table(["Theorem 5.1, δ = 0.05", *bounds], oracle_bounds(1000))


if __name__ == "__main__":
    main()
