"""Programs, saved models and pickles of every release keep working. freeze.py made each release's folder."""

import gzip
import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv

import uhwt

HERE = Path(__file__).parent
freeze = runpy.run_path(str(HERE / "freeze.py"))
RELEASES = ["821ed31", "b49f510"]
# A lazy fit holds its data and no model, so today's method fits it.
REFITTED = ("lazy_bounded_series", "lazy_directions", "lazy_rain")
STORED = [
    f"{release}/{path.name}"
    for release in RELEASES
    for path in sorted((HERE / release).iterdir())
    if path.suffix in (".nc", ".gz") and not path.name.startswith(("mesh", "unfitted", *REFITTED))
]
# The default fit now chooses these, which it once left at the paper's values.
BOOSTING, NOW_TUNED = "UHBoostingRegressor", {"split": "adapt", "stop_threshold": 0.0, "soft_threshold": 0.0}
NEW_PARAMETERS = {BOOSTING: {"warm_up": "auto"}, "UHTreeRegressor": {"max_leaves": None}}
SLOW = ("area_mean",)  # asked of the stored model, and not of its copies
# Another kind of processor rounds differently, and a kriging system magnifies that. These tolerances cover the
# differences between SSE, AVX2 and AVX-512. Draws factorise a covariance that is nearly singular.
ROUNDING = 1e-6
LOOSER = {"sample": 1e-4, "sample_y": 1e-4}
# An area mean's error comes from a solve, which the releases estimated by draws. These models have only draws.
BY_DRAWS = ("along", "bounded_series", "masked_series", "moving_front", "classes", "directions", "rain")
# The releases rounded the meridians of the cells between stations, and only estimated the areas of a rotated grid.
OF_AREAS = {"directions": 1e-5, "series": 3e-4}
pytestmark = pytest.mark.filterwarnings("ignore:.*no valid value", "ignore:.*neighbours contradict")


def recorded(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def opened(path):
    return uhwt.load(path) if path.suffix == ".nc" else pickle.loads(gzip.decompress(path.read_bytes()))


def assert_same(found, expected, question, model=""):
    found = np.array(found, float)
    if question == "area_mean" and not model.startswith(BY_DRAWS):
        found, expected = found[0], expected[0]
    tolerance = OF_AREAS.get(model.split(".")[0]) if question == "area_mean" else LOOSER.get(question)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance or ROUNDING, err_msg=question)


@pytest.mark.parametrize("name", REFITTED)
def test_a_fit_that_was_not_yet_computed_is_fitted_anew_and_agrees_within_its_error(name):
    fit = opened(HERE / "b49f510" / f"{name}.pickle.gz").compute()
    expected = np.load(HERE / "b49f510" / f"{name}.npz")
    np.testing.assert_array_equal(fit.observed, expected["observed"])
    np.testing.assert_array_equal(fit.outliers, expected["outliers"])
    found = freeze["questions"](fit, freeze["read_target"](HERE / "b49f510" / name))["predict"]()
    assert np.sqrt(np.mean((np.array(found) - expected["predict"]) ** 2)) < expected["validation_rmse"].max()
    assert freeze["labels"](fit) == recorded("b49f510", "labels")[name]


@pytest.mark.parametrize("release", RELEASES)
def test_every_call_that_worked_still_binds_the_same_arguments(release):
    now = freeze["signatures"]()
    for name, then in recorded(release, "signatures").items():
        assert name in now
        if then is None:
            continue
        then = [[*each[:2], "'auto'"] if name == BOOSTING and each[0] in NOW_TUNED else each for each in then]
        assert [each for each in then if each not in now[name]] == [], name
        positional = [each for each in then if each[1].startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        for _, kind, default in (each for each in now[name] if each not in then):
            assert kind == "VAR_KEYWORD" or (kind == "KEYWORD_ONLY" and default != "required"), name


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_takes_what_it_took_and_no_new_one_is_required(release):
    now, then = freeze["flags"](), recorded(release, "flags")
    for flag, old in then.items():
        assert now[flag] | {"choices": None} == old | {"choices": None}, flag
        assert set(old["choices"]) <= set(now[flag]["choices"]), flag
    commands = {flag.split()[0] for flag in then}
    assert not [flag for flag in now.keys() - then if flag.split()[0] in commands and now[flag]["required"]]


@pytest.mark.parametrize("file", STORED)
def test_a_model_opens_whole_and_can_be_saved_and_pickled_again(file, tmp_path):
    release, name = file.partition(".")[0].split("/")
    model, expected = opened(HERE / file), np.load(HERE / release / f"{name}.npz")
    copies, target = [pickle.loads(pickle.dumps(model))], freeze["read_target"](HERE / release / name)
    if hasattr(model, "save"):
        model.save(tmp_path / "again.nc")
        copies.append(uhwt.load(tmp_path / "again.nc"))
    for each in (model, *copies):
        each = each.compute() if name.startswith("lazy") else each
        questions = freeze["questions"](each, target)
        for question in expected:
            is_left_out = question.startswith("MeshFit") and not isinstance(each, uhwt.MeshFit)
            if question != "X" and not is_left_out and (each is model or question not in SLOW):
                assert_same(questions[question](), expected[question], question, name)
        now, then = freeze["labels"](each), recorded(release, "labels")[name]
        for parameter, default in NEW_PARAMETERS.get(then[0], {}).items():
            assert parameter in then[2] or now[2].pop(parameter) == default
        assert now == then


@pytest.mark.parametrize("release", RELEASES)
def test_unfitted_objects_unpickle_and_work(release):
    *objects, stations = opened(HERE / release / "unfitted.pickle.gz")
    for each in (each for each in objects if type(each).__name__ == BOOSTING and release == RELEASES[0]):
        assert NOW_TUNED.items() <= each.get_params().items()
        each.set_params(**dict.fromkeys(NOW_TUNED, "auto"))
    assert list(map(repr, objects)) == recorded(release, "labels")["unfitted"]
    X = freeze["specimens"]["places"](30, 0)
    for domain in objects[:3]:
        assert uhwt.UHTreeRegressor(domain).fit(X, X[:, 0]).score(X, X[:, 0]) == pytest.approx(1)
    np.testing.assert_allclose(stations.uhwt.denoise(method="tree"), stations)


@pytest.mark.parametrize("release", RELEASES)
def test_a_model_of_a_mesh_predicts_its_array_and_loads_as_an_estimator(release):
    model, mesh = HERE / release / "mesh.nc", HERE / release / "two_balls.vtp"
    expected = np.load(HERE / release / "mesh.npz")
    for name, found in freeze["mesh_answers"](model, mesh).items():
        assert_same(found, expected[name], name)
    centres, is_predicted = pv.read(mesh).cell_centers(), ~np.isnan(expected["t"])
    predicted = uhwt.load(model).predict(np.column_stack([centres.points, centres["depth"]]))
    np.testing.assert_allclose(predicted[is_predicted], expected["t"][is_predicted], atol=1e-5)


@pytest.mark.parametrize("file", [file for file in STORED if "821ed31/tree_on" in file])
def test_a_tree_of_the_first_format_has_wavelets_and_can_be_truncated(file):
    tree, X = opened(HERE / file), np.load(HERE / f"{file.partition('.')[0]}.npz")["X"]
    table = tree.wavelets()
    assert table.n_samples[0] == round(tree._model.weight[0])
    coarse = tree.basis(X) @ table.coefficient.where(table.level <= 1, 0).values
    np.testing.assert_allclose(tree.truncate(max_level=1).predict(X), coarse, atol=1e-12)
