"""Fitted models of earlier formats, brought up to the current one. Files and pickles both come through here.

Each step takes and returns plain dicts, so it need not change when the classes do.
"""

from typing import Any

import numpy as np

Parts = dict[str, Any]


def migrate_model(model: Parts, version: int) -> Parts:
    """Return an estimator's ``model`` as the current format has it."""
    return _from_format_1(model) if version == 1 else model


def migrate_contents(contents: Parts, description: Parts, version: int) -> None:
    """Bring the rest of a file up to date. Format 1 described a mesh's array beside its estimator."""
    if version == 1 and description.get("kind") == "mesh field":
        labels = {key: description[key] for key in ("name", "onto", "covariates", "pieces")}
        contents["estimators"][0]["labels"] = labels


def _from_format_1(model: Parts) -> Parts:
    if "posterior" in model:
        return model | {"posterior": _from_format_1(model["posterior"])}
    if "thicket" in model:
        return model | {"trees": model["thicket"], "spread": 1.0}
    if model.keys() == {"tree", "weight"}:
        # It kept no counts, and without sample weights they are the weights.
        return model | {"count": np.round(model["weight"]).astype(np.int64)}
    if "smooth_share" not in model:
        return model
    # The numbers below were constants of the code that wrote format 1.
    models, shares, errors = {}, [], model["errors"]
    if (smooth := model["smooth"]) is not None:
        constants = {"level_variance": 3.0, "centroid_slack": 0.15**2, "prior_count": 4.0}
        models["kriging"] = smooth | {"layout": smooth["layout"] | constants}
        shares.append(model["smooth_share"])
    if model["trees"] is not None:
        models["trees"] = {"start": model["start"], "trees": model["trees"]}
        shares.append(1.0)  # their values had been scaled by their share
    if errors is not None:
        surroundings = errors["surroundings"] | {"n_close": 10, "n_around": 24, "floor": 0.02}
        errors |= {
            "surroundings": surroundings,
            "coefficients": errors["powers"],
            "gap_growth": np.log([1.3, 1.9]),
        }
    stack = {"models": models, "shares": np.array(shares)}
    return {"stack": stack, "calibration": errors, "process": None, "gaps": None, "levels": None}
