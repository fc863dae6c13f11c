import json
import pickle
import runpy
import subprocess
import sys
from contextlib import suppress
from copy import deepcopy
from functools import cache
from itertools import product
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.exceptions import NotFittedError
from sklearn.neighbors import KNeighborsRegressor

import uhwt
from uhwt.estimators.saving import Saver
from uhwt.io.models.file import FORMAT_VERSION

MAKER = Path(__file__).parents[1] / "released" / "freeze.py"
made = runpy.run_path(str(MAKER))
specimens = made["specimens"]
KINDS = list(product(specimens["ESTIMATORS"], specimens["DOMAINS"]))
QUERIES = specimens["places"](20, 2)
pytestmark = pytest.mark.filterwarnings("ignore:.*chains")


def released(name):
    return MAKER.parent / "821ed31" / f"{name}.nc"


@cache
def contents(source):
    with xr.open_dataset(source, decode_cf=False) as root:
        return {name: each.values for name, each in root.items()}, dict(root.attrs)


def rewritten(source, target, change):
    """Copy a model file with its arrays and manifest changed, under fresh checksums."""
    arrays, attrs = deepcopy(contents(source))
    manifest = json.loads(arrays.pop("manifest").tobytes())
    change(arrays, manifest, attrs)
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    with netCDF4.Dataset(target, "w") as file:
        file.setncatts(attrs)
        # It is far quicker to declare all the variables before writing any.
        for name, each in arrays.items():
            file.createVariable(name, each.dtype, [file.createDimension(f"{name}.length", len(each))])
        for name, each in arrays.items():
            file[name][:] = each
    return target


def test_every_kind_predicts_the_same_bits_in_another_process(tmp_path):
    models = {f"{estimator}_{domain}": specimens["fit"](estimator, domain)[0] for estimator, domain in KINDS}
    for name, model in models.items():
        model.save(tmp_path / f"{name}.nc")
    code = f"""
import pathlib, runpy, numpy, uhwt
made = runpy.run_path({str(MAKER)!r})
for path in pathlib.Path({str(tmp_path)!r}).glob("*.nc"):
    numpy.savez(path.with_suffix(".npz"), **made["answers"](uhwt.load(path), made["specimens"]["places"](20, 2)))
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    for name, model in models.items():
        expected, loaded = made["answers"](model, QUERIES), uhwt.load(tmp_path / f"{name}.nc")
        np.testing.assert_equal(dict(np.load(tmp_path / f"{name}.npz")), expected)
        np.testing.assert_equal(made["answers"](pickle.loads(pickle.dumps(model)), QUERIES), expected)
        np.testing.assert_equal(
            (loaded.get_params(), loaded.settings_, loaded.validation_error_),
            (model.get_params(), model.settings_, model.validation_error_),
        )


def test_column_names_and_the_default_domain_come_back(tmp_path):
    table = pd.DataFrame({"lon": [0.0, 10, 20], "lat": [0.0, 5, 10]})
    uhwt.UHTreeRegressor(random_state=np.random.default_rng(0)).fit(table, [1, 2, 3]).save(tmp_path / "m.nc")
    loaded = uhwt.load(tmp_path / "m.nc")
    assert loaded.domain is None
    assert loaded.predict(table) == pytest.approx([1, 2, 3])
    with pytest.raises(ValueError, match="feature names"):
        loaded.predict(table[["lat", "lon"]])


def test_what_cannot_be_saved_is_refused_and_the_earlier_file_stays(tmp_path):
    (path := tmp_path / "m.nc").write_text("earlier")
    with pytest.raises(NotFittedError):
        uhwt.UHTreeRegressor().save(path)
    with pytest.raises(TypeError, match="KNeighborsRegressor"):
        Saver().write(path, [KNeighborsRegressor(1).fit([[0]], [0])])
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda arrays, manifest, attrs: attrs.update(format_version=FORMAT_VERSION + 1), "Upgrade uhwt"),
        (lambda arrays, manifest, attrs: attrs.clear(), "not a uhwt model"),
        (
            lambda arrays, manifest, attrs: arrays["model.tree.left.int32"].put(0, 10**6),
            "node index .* out of range",
        ),
        (
            lambda arrays, manifest, attrs: arrays["model.tree.left.int32"].put(0, 0),
            "node index .* out of range",
        ),
        (lambda arrays, manifest, attrs: arrays["model.tree.rule.int32"].put(0, 8), "rule .* out of range"),
        (lambda arrays, manifest, attrs: arrays.pop("model.weight.float64"), "lacks 'model.weight"),
        (
            lambda arrays, manifest, attrs: manifest["estimators"][0].update({"class": "print"}),
            "names the class",
        ),
    ],
)
def test_a_newer_foreign_or_damaged_model_is_named(tmp_path, change, cause):
    with pytest.raises(ValueError, match=cause):
        uhwt.load(rewritten(released("tree_on_sphere"), tmp_path / "m.nc", change))


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_named(tmp_path, kept):
    whole = released("forest_on_box").read_bytes()
    (tmp_path / "m.nc").write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(ValueError, match="truncated"):
        uhwt.load(tmp_path / "m.nc")


def leaves_of(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from leaves_of(child)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("estimator", "domain"), KINDS)
def test_fuzzed_models_are_refused_or_answer(tmp_path, estimator, domain):
    rng, refusals = np.random.default_rng(KINDS.index((estimator, domain))), 0

    def damage(arrays, manifest, attrs):
        if rng.random() < 0.5:
            array = arrays[rng.choice(list(arrays))]
            wild = (
                [np.nan, np.inf, 0, -1e300]
                if array.dtype.kind == "f"
                else [-1, 0, 7, np.iinfo(array.dtype).max]
            )
            array.put(rng.integers(len(array), size=3), np.array(rng.choice(wild)).astype(array.dtype))
        else:
            spots = list(leaves_of(manifest))
            parent, key = spots[rng.integers(len(spots))]
            parent[key] = [None, -1, 0, 3, 10**12, 0.5, "text", [], {}][rng.integers(9)]

    sources = [released(f"{estimator}_on_{domain}"), tmp_path / "in the current format.nc"]
    uhwt.load(sources[0]).save(sources[1])
    for source in sources * 15:
        try:
            model = uhwt.load(rewritten(source, tmp_path / "m.nc", damage))
            assert len(model.set_params(n_jobs=1).predict(QUERIES)) == len(QUERIES)
            made["answers"](model, QUERIES)
        except ValueError:
            refusals += 1
    assert refusals >= 5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["rain", "directions", "classes", "bounded_series"])
def test_fuzzed_layers_round_an_estimator_are_refused_or_answer(tmp_path, name):
    rng, answers = np.random.default_rng(0), 0

    def damage(arrays, manifest, attrs):
        within = {
            id(parent) for each, _ in leaves_of(manifest) if "class" in each for parent, _ in leaves_of(each)
        }
        spots = [spot for spot in leaves_of(manifest) if id(spot[0]) not in within]
        parent, key = spots[rng.integers(len(spots))]
        parent[key] = [None, -1, 0, 3, 10**12, 0.5, "text", [], {}][rng.integers(9)]

    sources = [MAKER.parent / "b49f510" / f"estimator_of_{name}.nc", tmp_path / "in the current format.nc"]
    uhwt.load(sources[0]).save(sources[1])
    for source in sources * 20:
        with suppress(ValueError):
            assert len(uhwt.load(rewritten(source, tmp_path / "m.nc", damage)).predict([[10, 45]])) == 1
            answers += 1
    assert 0 < answers < 35
