"""Record what a release offers and what its models predict, for every later release to be tested against.

Run it once for each release, with that release installed: `python tests/released/freeze.py COMMIT`. The models are
those of specimens.py. A folder that exists is never written again.
"""

import argparse
import gzip
import inspect
import json
import pickle
import runpy
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyvista as pv
import xarray as xr
from sklearn.base import BaseEstimator

import uhwt
from uhwt.cli import main
from uhwt.cli.parser import build_parser

specimens = runpy.run_path(str(Path(__file__).with_name("specimens.py")))


def mesh_answers(model_path, mesh_path):
    """What `uhwt predict` makes of a model of a mesh's array."""
    with tempfile.TemporaryDirectory() as folder:
        output = f"{folder}/predicted.vtp"
        assert main(["predict", str(model_path), str(mesh_path), "--interval=0.8", "--output", output]) == 0
        return {name: np.array(pv.read(output).cell_data[name]) for name in ("t", "t_lower", "t_upper")}


def questions(model, target):
    """Everything that a model may be asked for, by name. Each gives numbers."""
    if isinstance(model, uhwt.FieldFit):
        return of_a_field(model, target)
    if isinstance(target, pv.DataSet):
        return of_a_mesh(model, target)
    asked = {
        "predict": lambda: model.predict(target),
        "return_std": lambda: model.predict(target, return_std=True),
        "predict_interval": lambda: model.predict_interval(target, 0.8),
        "predict_quantiles": lambda: model.predict_quantiles(target, [0.2, 0.5]),
        "predict_rmse": lambda: model.predict_rmse(target),
        "predict_proba": lambda: model.predict_proba(target),
        "sample_y": lambda: model.sample_y(target, 2, 1, noise=True),
        "staged_predict": lambda: list(model.staged_predict(target)),
        "sample_posterior": lambda: model.sample_posterior(target),
        "basis": lambda: model.basis(target).toarray(),
        "truncate": lambda: model.truncate(5).predict(target),
    }
    fitted = {name for name in dir(model) if name.endswith("_") and name[0] != "_"}
    fitted = (fitted | {"n_features_in_", "validation_error_"}) - {"domain_", "settings_"}
    return asked | {name: lambda name=name: getattr(model, name) for name in fitted}


def of_a_field(fit, target):
    return {
        "predict": fit.predict,
        "near": lambda: fit.predict(max_distance_km=1),
        "fill": fit.fill,
        "observed": lambda: fit.observed,
        "outliers": lambda: fit.outliers,
        "validation_rmse": lambda: fit.validation_rmse,
        "gap_rmse": lambda: fit.gap_rmse,
        "lower": lambda: fit.predict_interval(level=0.8).lower,
        "upper": lambda: fit.predict_interval(level=0.8).upper,
        "elsewhere": lambda: fit.predict(**elsewhere(target)),
        "interval_elsewhere": lambda: fit.predict_interval(level=0.8, **elsewhere(target)).to_dataarray(),
        "predict_proba": lambda: fit.predict_proba(**elsewhere(target)),
        "sample": lambda: fit.sample(n_draws=2, noise=True, **elsewhere(target)),
        "area_mean": lambda: fit.area_mean().to_dataarray(),
    }


def elsewhere(target):
    return {"resolution": 7} if target is None else {"target": target}


def of_a_mesh(model, mesh):
    """A `MeshFit` is loaded as its estimators, which answer the first two."""

    def arrays(result):
        name = result.active_scalars_name
        return [
            result[each] for each in (name, f"{name}_lower", f"{name}_upper") if each in result.array_names
        ]

    estimators = model.estimators if isinstance(model, uhwt.MeshFit) else model
    asked = {
        "filter": lambda: arrays(mesh.uhwt.predict(estimators)),
        "filter_interval": lambda: arrays(mesh.uhwt.predict(estimators, interval=0.8)),
    }
    if not isinstance(model, uhwt.MeshFit):
        return asked
    return asked | {
        "MeshFit.predict": lambda: arrays(model.predict()),
        "MeshFit.interval": lambda: arrays(model.predict(mesh, interval=0.8)),
        "MeshFit.fill": lambda: arrays(model.fill()),
        "MeshFit.denoise": lambda: arrays(model.denoise()),
        "MeshFit.outliers": lambda: model.outliers,
        "MeshFit.predict_proba": lambda: model.predict_proba(),
        "MeshFit.partition": lambda: model.truncate(9).partition()["value"],
    }


def answers(model, target):
    """The answer to each question that suits this model."""
    found = {}
    for name, ask in questions(model, target).items():
        with suppress(AttributeError, TypeError, ValueError):
            found[name] = np.array(ask())
    return found


def labels(model):
    """Everything else that a model holds, as JSON's types."""
    if isinstance(model, uhwt.FieldFit):
        coords = {name: each.values.astype(str).tolist() for name, each in model.observed.coords.items()}
        found = [model.name, model.slice_dims, model.covariates, model.observed.attrs, coords]
    elif isinstance(model, uhwt.MeshFit | list):
        return labels(getattr(model, "estimators", model)[0])
    elif isinstance(model, BaseEstimator):
        found = [model.__class__.__name__, model.domain_, model.get_params(), model.settings_]
    else:
        found = [repr(model), model.domain_]
    return json.loads(json.dumps(found, default=repr))


def public_objects():
    """Everything that is exported or reached through `.uhwt`, and the public members that uhwt gives a class."""
    found = {name: getattr(uhwt, name) for name in uhwt.__all__}
    found |= {f"datasets.{name}": getattr(uhwt.datasets, name) for name in uhwt.datasets.__all__}
    accessors = {
        "Dataset.uhwt": type(xr.Dataset().uhwt),
        "DataArray.uhwt": type(xr.DataArray().uhwt),
        "mesh.uhwt": type(pv.Sphere().uhwt),
    }
    for name, kind in (found | accessors).items():
        # Only the arguments of a domain are public.
        if inspect.isclass(kind) and name not in ("Sphere", "Surface", "Box"):
            own = [base for base in kind.__mro__ if base.__module__.startswith("uhwt")]
            members = {each for base in own for each in vars(base) if each[0] != "_"}
            members -= {
                each for each in members if each.startswith("set_") and issubclass(kind, BaseEstimator)
            }
            found |= {f"{name}.{each}": getattr(kind, each) for each in sorted(members)}
    return found


def signatures():
    """Each public name with its parameters, as [name, kind, default]; None if users do not call it."""
    return {
        name: [
            [each.name, each.kind.name, "required" if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(found).parameters.values()
        ]
        if callable(found) and name not in ("FieldFit", "MeshFit")
        else None
        for name, found in public_objects().items()
    }


def flags():
    """Each command's arguments and flags, with what they take."""
    program = build_parser()
    (commands,) = (each.choices for each in program._actions if isinstance(each, argparse._SubParsersAction))
    return {
        f"{name} {flag}": {
            "action": type(each).__name__,
            "nargs": each.nargs,
            "required": each.required,
            "default": repr(each.default),
            "choices": list(each.choices or []),
        }
        for name, parser in {"uhwt": program, **commands}.items()
        for place, each in enumerate(sorted(parser._actions, key=lambda each: bool(each.option_strings)))
        for flag in each.option_strings or [f"argument {place + 1}"]
    }


def write_json(path, entries):
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_pickle(path, value):
    path.write_bytes(gzip.compress(pickle.dumps(value), mtime=0))


def write_target(path, target):
    """Rows of X are kept with the answers."""
    if isinstance(target, pv.DataSet):
        target.save(path.with_suffix(".vtp"))
    elif isinstance(target, xr.Dataset):
        target.to_netcdf(path.with_suffix(".target"))


def read_target(path):
    if path.with_suffix(".vtp").exists():
        return pv.read(path.with_suffix(".vtp"))
    if path.with_suffix(".target").exists():
        return xr.load_dataset(path.with_suffix(".target"), engine="netcdf4")
    return X if (X := np.load(path.with_suffix(".npz"))["X"]).size else None


def freeze(folder):
    folder.mkdir()
    write_json(folder / "signatures.json", signatures())
    write_json(folder / "flags.json", flags())
    write_pickle(folder / "unfitted.pickle.gz", unfitted := specimens["unfitted_objects"]())
    described = {"unfitted": [repr(each) for each in unfitted[:-1]]}
    for name, make in specimens["MODELS"].items():
        model, target = make()
        if hasattr(model, "save") and not name.startswith("lazy"):  # saving computes it
            model.save(folder / f"{name}.nc")
        write_pickle(folder / f"{name}.pickle.gz", model)
        write_target(folder / name, target)
        X = target if isinstance(target, np.ndarray) else []
        np.savez_compressed(folder / f"{name}.npz", X=X, **answers(model, target))
        described[name] = labels(model)
    write_json(folder / "labels.json", described)
    mesh, model = folder / "two_balls.vtp", folder / "mesh.nc"
    specimens["two_balls"]().save(mesh)
    assert main(["fit", str(mesh), "--var", "t", "--covariates", "depth", "--model", str(model)]) == 0
    np.savez(folder / "mesh.npz", **mesh_answers(model, mesh))


if __name__ == "__main__":
    freeze(Path(__file__).with_name(sys.argv[1]))
