"""Denoising and filling images, beside scikit-image. Prints Markdown tables.

Total variation and non-local means are tuned against the clean image, which no user could do. uhwt and the wavelets
see only the noisy one.
"""

import argparse
from functools import partial

import numpy as np
from report import print_section, timed
from scipy.optimize import minimize_scalar
from skimage import color, data, img_as_float, restoration, transform
from sklearn.tree import DecisionTreeRegressor

import uhwt

IMAGES = ("astronaut", "camera", "chelsea", "coffee", "coins", "brick", "grass", "moon")


def grey(name):
    image = img_as_float(getattr(data, name)())
    return color.rgb2gray(image) if image.ndim == 3 else image


def with_noise(clean, level):
    return clean + np.random.default_rng(2024).normal(0, level * clean.std(), clean.shape)


def mse(clean, fit):
    return np.mean((clean - fit) ** 2)


def wavelets(noisy):
    settings = {"rescale_sigma": True}
    return restoration.cycle_spin(noisy, restoration.denoise_wavelet, 5, func_kw=settings, workers=1)


def least_error(clean, fit, lowest, highest):
    """Return the least error of ``fit(strength)`` between two strengths."""
    bounds, options = np.log([lowest, highest]), {"xatol": 0.1}
    return minimize_scalar(lambda log: mse(clean, fit(np.exp(log))), bounds=bounds, options=options).fun


def tuned_total_variation(clean, noisy, sd):
    # At its default tolerance the solver stops early, with a tenth more error.
    fit = partial(restoration.denoise_tv_chambolle, noisy, eps=2e-5, max_num_iter=500)
    return least_error(clean, fit, 0.1 * sd, 4 * sd)


def tuned_non_local_means(clean, noisy, sd):
    def error(patch, reach):
        return least_error(
            clean,
            lambda h: restoration.denoise_nl_means(noisy, patch, reach, h, sigma=sd),
            0.2 * sd,
            1.5 * sd,
        )

    return min(error(5, 6), error(9, 6), error(7, 11))


def methods(clean):
    noisy = with_noise(clean, 1.0)
    for label, params in {
        "balanced tree": {"method": "tree", "split": "balance"},
        "unbalanced tree": {"method": "tree"},
        "boosted trees alone": {"smooth": False},
        "forest": {"method": "forest"},
        "default": {},
    }.items():
        fit, seconds = timed(uhwt.denoise, noisy, **params)
        yield label, mse(clean, fit), seconds


def peers(images):
    for name, clean in images.items():
        for level in (0.4, 1.0):
            noisy, sd = with_noise(clean, level), level * clean.std()
            ours = mse(clean, uhwt.denoise(noisy))
            theirs = [
                mse(clean, wavelets(noisy)),
                tuned_total_variation(clean, noisy, sd),
                tuned_non_local_means(clean, noisy, sd),
            ]
            yield name, level, ours, *(f"{error:.3g} ({ours / error:.2f})" for error in theirs)


def videos(side):
    """A camera pans over the astronaut while a disc crosses the other way."""
    scene, (frame, row, column) = (
        transform.resize(grey("astronaut"), (2 * side,) * 2),
        np.indices((side,) * 3),
    )
    is_disc = np.hypot(row - side / 2, column - frame) < side / 8
    clean = np.where(is_disc, 1.0, scene[row + frame // 4, column + frame // 2])
    for level in (0.1, 1.0):
        noisy = with_noise(clean, level)
        fit, seconds = timed(uhwt.denoise, noisy)
        yield level, mse(clean, fit), tuned_total_variation(clean, noisy, level * clean.std()), seconds


def scaling(clean):
    """The image is repeated, so that only the number of pixels changes."""
    _, small = timed(uhwt.denoise, with_noise(clean, 1.0))
    _, large = timed(uhwt.denoise, with_noise(np.tile(clean, (2, 5)), 1.0))
    yield f"{clean.size:,}", small, 1
    yield f"{10 * clean.size:,}", large, large / small


def against_cart(clean):
    noisy, cells = with_noise(clean, 1.0), np.indices(clean.shape).reshape(2, -1).T
    for depth in (4, 8):
        ours, our_seconds = timed(uhwt.denoise, noisy, "tree", max_depth=depth, stop_threshold=0)
        cart, their_seconds = timed(DecisionTreeRegressor(max_depth=depth).fit, cells, noisy.ravel())
        yield depth, np.abs(ours.ravel() - cart.predict(cells)).max(), our_seconds, their_seconds


def gaps(images):
    rng = np.random.default_rng(2024)
    for name, clean in images.items():
        squares = (rng.random(np.array(clean.shape) // 8 + 1) < 0.03).repeat(8, 0).repeat(8, 1)
        masks = {
            "half the pixels": rng.random(clean.shape) < 0.5,
            "8 × 8 squares": squares[*map(slice, clean.shape)],
        }
        for label, is_gap in masks.items():
            ours, our_seconds = timed(uhwt.fill, np.where(is_gap, np.nan, clean))
            theirs, their_seconds = timed(restoration.inpaint_biharmonic, np.where(is_gap, 0, clean), is_gap)
            errors = (mse(clean[is_gap], fit[is_gap]) for fit in (ours, theirs))
            yield name, label, *errors, our_seconds, their_seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two small images")
    is_quick = parser.parse_args().quick
    images = {
        name: grey(name)[::4, ::4] if is_quick else grey(name) for name in IMAGES[: 2 if is_quick else None]
    }
    astronaut = images["astronaut"]
    uhwt.denoise(astronaut[:16, :16])  # compiles
    uhwt.fill(np.where(np.eye(16), np.nan, astronaut[:16, :16]))

    print_section(
        "The astronaut, with noise as strong as the image", ["method", "MSE", "seconds"], methods(astronaut)
    )
    print_section(
        "MSE of the default and of its peers (in brackets, the default's as a multiple)",
        [
            "image",
            "noise / sd",
            "uhwt",
            "cycle-spun wavelets",
            "tuned total variation",
            "tuned non-local means",
        ],
        peers(images),
    )
    side = 24 if is_quick else 64
    print_section(f"A {side}³ video", ["noise / sd", "MSE", "tuned total variation", "seconds"], videos(side))
    print_section("Ten times the pixels", ["pixels", "seconds", "multiple"], scaling(astronaut))
    print_section(
        "An unshrunk tree and scikit-learn's",
        ["depth", "largest difference", "seconds", "scikit-learn's seconds"],
        against_cart(astronaut),
    )
    print_section(
        "MSE in filled gaps",
        ["image", "gaps", "uhwt", "biharmonic", "seconds", "biharmonic's seconds"],
        gaps({name: images[name][:256, :256] for name in list(images)[:4]}),
    )


if __name__ == "__main__":
    main()
