"""The contents of earlier formats, brought up to the current one. Pickled records come through here too.

Each step takes and returns plain dicts, so it need not change when the classes do.
"""

from typing import Any

import numpy as np

from uhwt.io.models.file import FORMAT_VERSION, ModelFile
from uhwt.io.models.labels import to_json

Parts = dict[str, Any]

_KINDS = {"direction": ("DirectionModel", "Directions"), "class": ("ClassModel", "Classes")}
_NO_CONSTRAINTS = to_json({"name": "number", "kind": {}})


def upgrade_file(file: ModelFile) -> None:
    """Rewrite what was read from a file, in place."""
    version, contents, description, datasets = file
    if version == FORMAT_VERSION:
        return
    if description.get("kind") == "mesh field":  # format 1 described a mesh's array beside its estimator
        contents["estimators"][0]["labels"] = description
    contents["estimators"] = [_slice_model(each, version) for each in contents["estimators"]]
    for series in contents.get("series", []):
        series |= {
            "model": series_model(series["model"]),
            "of_means": _slice_model(series["of_means"], version),
        }
    if "field" in description:
        about, renamed = description["field"]["mapping"], {"lon": "axis_0", "lat": "axis_1"}
        datasets["field"] = datasets["field"].rename(renamed)  # type: ignore[index]
        about["labels"]["mapping"] = {
            renamed.get(key, key): each for key, each in about["labels"]["mapping"].items()
        }
        about |= {name: about.get(name) for name in ("by", "mask_dims", "along")}
        about["options"] = {"mapping": {name: about[name] for name in ("along", "missing_value")}}
        about |= {"positions_class": "LonLat", "constraints": about.get("traits", _NO_CONSTRAINTS)}
        about.setdefault("indexed", [])


def _slice_model(about: Parts | None, version: int) -> Parts | None:
    if about is None:
        return None
    if "plain" in about:
        about = about | {"labels": about["plain"].pop("labels", None)}  # they now go outside the transforms
        model, (low, high) = _slice_model(about["plain"], version), about["bounds"]
        if root := about["root"]:
            model = {
                "type": "Rooted",
                "inner": model,
                "root": _slice_model(root["estimator"], 2),
                "low": low,
                "dry": root["dry"],
            }
        if about["spikes"]:
            model = about | {"type": "Spiked", "inner": model}
        if np.isfinite([low, high]).any():
            model = {"type": "Bounded", "inner": model, "low": low, "high": high}
    elif "parts" in about:
        name, kind = _KINDS[about["kind"]]
        components = [_slice_model(each, version) for each in about["parts"]]
        model = {"type": name, "kind": {"type": kind, **about["arguments"]}, "components": components}
    elif "series" in about:
        own = {"state": slice_state(about["state"]), "alone": _slice_model(about["alone"], version)}
        model = about | own | {"type": "SliceOfSeries"}
    else:
        model = about | {"model": estimator_model(about["model"], version)}
    return about["labels"] | {"type": "OfMeshArray", "inner": model} if about.get("labels") else model


def estimator_model(model: Parts, version: int) -> Parts:
    """Return an estimator's ``model``. Format 2 had an error scale of its own in each calibration."""
    model = _from_format_1(model) if version == 1 else model
    if amid := model.get("calibration"):
        amid["scale"] = _scale(np.ravel(amid["coefficients"]), amid["largest"], amid["scores"])
    if gaps := model.get("gaps"):
        wide = gaps["calibration"]
        wide["scale"] = _scale(
            np.array([wide["power"], wide["polar_growth"]]), wide["limit"], wide["scores"], True
        )
        for shares in (gaps["shares"], wide["ramp"]):
            shares["distances"] = shares["depths"]
    return model


def series_model(model: Parts) -> Parts:
    """Format 2 centred the features of the error's scale, which its constant now does."""
    for name in filter(model.get, ("at_sites", "between_sites")):
        coefficients = (old := model[name])["coefficients"].copy()
        coefficients[0] -= old["centres"] @ coefficients
        model[name] = _scale(coefficients, float(np.exp(50)), old["scores"])
    return model | {"covariance": model["kernel"] | {"anisotropy": model["kernel"]["stretch"]}}


def slice_state(state: Parts) -> Parts:
    return state | {"time_to_data": state["lapse"]}


def _scale(coefficients: np.ndarray, largest: float, scores: np.ndarray, is_symmetric: bool = False) -> Parts:
    return {"coefficients": coefficients, "largest": largest, "scores": scores, "is_symmetric": is_symmetric}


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
