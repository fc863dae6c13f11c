"""The contents of earlier formats, brought up to the current one. Pickled records come through here too.

Each step takes and returns plain dicts, so it need not change when the classes do.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.io.models.file import ModelFile
from uhwt.io.models.labels import from_json, from_numbers, to_json, to_numbers
from uhwt.io.times.labels import as_text
from uhwt.uncertainty.noise import Noise

Parts = dict[str, Any]

_MODELS = {"direction": "DirectionModel", "class": "ClassModel"}
_KINDS = {"number": "Numbers", "direction": "Directions", "class": "Classes"}
_NO_NOISE = vars(Noise())  # the weights took no part in intervals


def upgrade_file(file: ModelFile) -> None:
    """Rewrite what was read from a file, in place."""
    version, contents, description, datasets = file

    def upgraded(about: Parts | None) -> Parts | None:
        if about and "class" in about:
            about["model"] = estimator_model(about["model"], version)
        return about and slice_model(about, upgraded)

    if description.get("kind") == "mesh field":  # format 1 described a mesh's array beside its estimator
        contents["estimators"][0]["labels"] = description
    contents["estimators"] = list(map(upgraded, contents["estimators"]))
    for series in contents.get("series", []):
        series |= {"model": series_model(series["model"]), "of_means": upgraded(series["of_means"])}
    if "field" in description:
        about, axes = description["field"]["mapping"], {"lon": "axis_0", "lat": "axis_1"}
        datasets["field"], labels = datasets["field"].rename(axes), about["labels"]["mapping"]
        labels |= {new: labels.pop(old) for old, new in axes.items()}
        about |= {name: about.get(name) for name in ("by", "mask_dims", "along")}
        about["options"] = {"mapping": {name: about[name] for name in ("along", "missing_value")}}
        traits: Any = from_json(about["traits"]) if "traits" in about else {"name": "number", "kind": {}}
        traits["kind"]["type"] = _KINDS[traits.pop("name")]
        about["constraints"] = to_json(traits)
        about |= {
            "positions_class": "LonLat",
            "indexed": about.get("indexed", []),
            "cut": None,
            "streams": None,
        }
        if about["by"] is not None:
            datasets["field"] = _with_slices(about, datasets["field"])


def _with_slices(about: Parts, arrays: xr.Dataset) -> xr.Dataset:
    """Format 2 cut a table again as it was loaded. It read only ISO dates, and sorted other text as text."""
    by, labels = about["by"], about["labels"]["mapping"]
    key = f"coordinate_{about['coordinates'].index(by)}"
    column = as_text(from_numbers(arrays[key].values, from_json(labels[key])[2]))
    if pd.api.types.infer_dtype(column) in ("string", "date", "datetime"):
        with suppress(ValueError, TypeError):
            column = pd.to_datetime(pd.Index(column), format="ISO8601", utc=True).tz_localize(None).values
    slice_of, distinct = pd.factorize(column, sort=True)
    numbers, kind = to_numbers(distinct)
    labels |= {"slice_0": to_json(({}, {}, None)), "label_0": [*labels[key][:2], to_json(kind)]}
    about |= {"dims": [*about["dims"], by], "cut": {"mapping": {"dims": [by], "labels": [by], "merged": []}}}
    return arrays.assign(
        slice_0=(arrays[key].dims, slice_of), label_0=(f"dim_{len(about['dims']) - 1}", numbers)
    )


def slice_model(about: Parts, upgraded: Callable[[Any], Any]) -> Parts:
    """Return the layers of a slice's model. Format 2 had one proxy for all transforms, and labels on any estimator."""
    model = about
    if "plain" in about:
        model, (low, high) = upgraded(about["plain"]), about["bounds"]
        if root := about["root"]:
            model = root | {"type": "Rooted", "inner": model, "root": upgraded(root["estimator"]), "low": low}
            model |= {"lift": None, "amounts": ()}
        if about["spikes"]:
            model = about | {"type": "Spiked", "inner": model, "below": 0.0, "above": 0.0, "mean_square": 0.0}
        if np.isfinite([low, high]).any():
            model = {"type": "Bounded", "inner": model, "low": low, "high": high}
    elif "parts" in about:
        kind, components = about["arguments"] | {"type": _KINDS[about["kind"]]}, map(upgraded, about["parts"])
        model = {"type": _MODELS[about["kind"]], "kind": kind, "components": components}
    elif "series" in about:
        waits = np.array([about["state"]["lapse"] > 0] * 2, np.uint8)
        state = about["state"] | {"waits": waits, "number": 0}
        model = about | {"type": "SliceOfSeries", "state": state, "alone": upgraded(about["alone"])}
    return labelled(model, about.get("labels"))


def labelled(model: Any, labels: Parts | None) -> Any:
    return labels | {"type": "OfMeshArray", "inner": model} if labels else model


def estimator_model(model: Parts, version: int) -> Parts:
    """Return an estimator's ``model``. Format 2 had an error scale of its own in each calibration."""
    model = _from_format_1(model) if version == 1 else model
    if "stack" in model:
        model |= {"sd_ratio": None, "noise": _NO_NOISE}
        if kriging := model["stack"]["models"].get("kriging"):
            # Its variograms were all multiquadrics, whose offset is the rounding.
            table = kriging["covariances"]
            kriging["covariances"] = np.hstack([table[:, :4], table[:, :1], table[:, 4:]])
    if amid := model.get("calibration"):
        amid["scale"] = _scale(np.ravel(amid["coefficients"]), amid["largest"], amid["scores"])
    if gaps := model.get("gaps"):
        wide = gaps["calibration"]
        coefficients = np.array([wide["power"], wide["polar_growth"]])
        wide["scale"] = _scale(coefficients, wide["limit"], wide["scores"], is_symmetric=True)
        for shares in (gaps["shares"], wide["ramp"]):
            shares["distances"] = shares["depths"]
    return model


def series_model(model: Parts) -> Parts:
    """Format 2 centred the features of the error's scale, which its constant now does."""
    for name in filter(model.get, ("at_sites", "between_sites")):
        coefficients = (old := model[name])["coefficients"].copy()
        coefficients[0] -= old["centres"] @ coefficients
        model[name] = _scale(coefficients, float(np.exp(50)), old["scores"])
    covariance = model["kernel"] | {"anisotropy": model["kernel"]["stretch"]}
    added = {"space": None, "timeline": None, "sum_factor": 1.0, "lasting_factor": 1.0, "noise": _NO_NOISE}
    return model | added | {"covariance": covariance, "stand_in_errors": np.zeros(len(model["slopes"]))}


def _scale(coefficients: np.ndarray, largest: float, scores: np.ndarray, is_symmetric: bool = False) -> Parts:
    return {
        "coefficients": coefficients,
        "largest": largest,
        "scores": scores,
        "is_symmetric": is_symmetric,
        "rms": None,
    }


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
        errors["surroundings"] |= {"n_close": 10, "n_around": 24, "floor": 0.02}
        errors |= {"coefficients": errors["powers"], "gap_growth": np.log([1.3, 1.9])}
    stack = {"models": models, "shares": np.array(shares)}
    return {"stack": stack, "calibration": errors, "process": None, "gaps": None, "levels": None}
