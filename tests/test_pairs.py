"""Each pair of options works from fit to load, or is refused with a message that names both.

Every pair is tried on each front end, and every option on each kind of position. With UHWT_EVERY_PAIR=1, every pair is
tried on each kind of position too, which takes some minutes.
"""

import os
from itertools import combinations, product

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_array_equal

import uhwt
from uhwt.cli import main

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("hasty")]

SEED = int(os.environ.get("UHWT_SEED", 0))  # another packs the pairs into other fits
CHOICES = {
    "kind": ["number", "direction", "class", "vector", "list"],
    "method": ["kriging", "tree", "forest"],
    "along": [None, "time"],
    "errors": [None, "weights", "sigma"],
    "covariates": [None, "named", "gridded"],
    "bounds": [None, (-9, 9)],
    "outliers": ["keep", "warn", "drop"],
    "mask": [None, "inside"],
    "missing_value": [None, -999],
    "lazy": [False, True],
}
PLAIN = {name: values[0] for name, values in CHOICES.items()} | {"method": "tree"}
# Each pair that has no meaning, and the words that its message must have.
REFUSED = [
    *(({"kind": kind, "bounds": (-9, 9)}, ["bounds", kind]) for kind in ("direction", "class", "vector")),
    *(({"kind": kind, "errors": "sigma"}, ["sigma", kind]) for kind in ("direction", "class")),
    ({"kind": "class", "outliers": "drop"}, ["drop", "class"]),
]
ON_A_MESH = [
    ({"kind": "vector", "along": "time"}, ["along", "vector"]),
    ({"mask": "inside"}, ["mask", "mesh"]),
]
# These cannot be said on a front end at all.
ABSENT = {
    "frame": [{"lazy": True}],
    "command": [{"lazy": True}],
    "surface": [{"lazy": True}, {"kind": "list"}, {"covariates": "gridded"}],
}
ABSENT["solid"] = ABSENT["surface"]
LAYOUTS = ["globe", "raster", "plane", "frame", "command", "surface", "solid"]
COSTS = {
    "time": 5,
    "kriging": 4,
    "forest": 2,
    "inside": 2,
    "vector": 3,
    "direction": 2,
    "class": 2,
    "list": 2,
}
FRONT_ENDS = [LAYOUTS[:4], ["command"], ["surface", "solid"]]
if os.environ.get("UHWT_EVERY_PAIR"):
    FRONT_ENDS = [[each] for each in LAYOUTS]
SIDE, GAP = 7, 0.25


def refusals(layout):
    return REFUSED + ON_A_MESH * (layout in ("surface", "solid"))


def covering(layouts):
    """Pack all the pairs that may be combined into a few cheap fits, greedily. The layout is one more option."""
    choices, rng = {"layout": layouts} | CHOICES, np.random.default_rng([SEED, LAYOUTS.index(layouts[0])])
    barred = [
        ({"layout": layout} | each).items()
        for layout in layouts
        for each in (*ABSENT.get(layout, ()), *(pair for pair, _ in refusals(layout)))
    ]
    draws = zip(*(rng.integers(len(values), size=2000) for values in choices.values()), strict=True)
    cases = [{name: choices[name][at] for name, at in zip(choices, draw, strict=True)} for draw in draws]
    cases = [case for case in cases if not any(each <= case.items() for each in barred)]
    pairs = [set(combinations(case.items(), 2)) for case in cases]
    costs = [np.prod([COSTS.get(each, 1) for each in case.values()]) for case in cases]
    every = (
        ((a, x), (b, y)) for a, b in combinations(choices, 2) for x, y in product(choices[a], choices[b])
    )
    left = {
        pair
        for pair in every
        if any(not any(each <= ({"layout": one} | dict(pair)).items() for each in barred) for one in layouts)
    }
    while left:
        best = max(range(len(cases)), key=lambda number: len(pairs[number] & left) / costs[number])
        assert pairs[best] & left
        left -= pairs[best]
        yield cases[best]


def simulate(case, a, b):
    """Return the truth and the observations, along time and the positions' own dimensions, and the variables' names."""
    time = xr.DataArray(xr.date_range("2000", periods=6 if case["along"] else 1), dims="time")
    phase = time.copy(data=np.linspace(0, 1, len(time))).assign_coords(time=time)
    height = np.sin(3 * a) * b
    u, v = 0.5 * phase + 2 * a + height, np.cos(phase) + a - 2 * b
    values = {"direction": (330 + 25 * u) % 360, "class": (u > 1.5) * 1.0}.get(case["kind"], u)
    truth = xr.Dataset({"u": values, "v": v} if case["kind"] in ("vector", "list") else {"u": values})
    rng, seen = np.random.default_rng(SEED), truth.copy()
    is_kept = u.copy(data=rng.random(u.shape) > GAP)
    for name in truth:
        seen[name] = truth[name].where(is_kept, case["missing_value"] or np.nan)
        is_kept = is_kept if case["kind"] == "vector" else u.copy(data=rng.random(u.shape) > GAP)
    return truth, seen.assign(height=height, weights=1 + a + 0 * b, sigma=0.02 * (1 + a) + 0 * b), list(truth)


def options_of(case):
    names = "method", "along", "bounds", "outliers", "mask", "missing_value"
    options = {name: case[name] for name in names if case[name] is not None}
    options |= {case["errors"]: case["errors"]} if case["errors"] else {}
    options |= {"covariates": "height"} if case["covariates"] else {}
    options |= {"n_estimators": 20} if case["method"] == "forest" else {}
    return options | ({} if case["kind"] == "list" else {"kind": case["kind"]})


def has_intervals(case):
    return case["kind"] != "class" and (case["method"] != "tree" or bool(case["along"]))


def check(case, truth, seen, filled):
    """What was observed is kept, and the gaps are filled better than by a constant."""
    is_gap = np.isnan(seen) | (seen == -999)
    if case["outliers"] != "drop":
        assert_array_equal(filled[~is_gap], seen[~is_gap])
    share = 0.6 if case["method"] == "kriging" and case["kind"] != "class" else 1
    unwrapped = (lambda x: (x + 180) % 360) if case["kind"] == "direction" else (lambda x: x)
    assert np.mean((unwrapped(filled) - unwrapped(truth))[is_gap] ** 2) < share * unwrapped(truth).var()


def labelled(case, layout):
    """Return the truth, the observations, their names and the options. Places span a unit square of a and b."""
    x, y, scale, origin = {"raster": ("x", "y", 6e5, 1e6), "plane": ("x", "y", 80, 0)}.get(
        layout, ("lon", "lat", 30, 20)
    )

    def grid(side, margin=0.0):
        steps = np.linspace(-margin, 1 + margin, side)
        return [xr.DataArray(steps, {dim: origin + scale * steps}, dim) for dim in (x, y)]

    a, b = grid(SIDE)
    if layout in ("plane", "frame"):
        places = np.random.default_rng(SEED + 1).random((2, SIDE**2))
        coords = {dim: ("site", origin + scale * each) for dim, each in zip((x, y), places, strict=True)}
        a, b = (xr.DataArray(each, coords, "site") for each in places)
    truth, seen, names = simulate(case, a, b)
    options, (fine_a, fine_b) = options_of(case), grid(12, margin=0.1)
    if case["covariates"] == "gridded":
        options["covariates"], seen = (np.sin(3 * fine_a) * fine_b).rename("height"), seen.drop_vars("height")
    if case["mask"] and a.dims == ("site",):
        options["mask"] = fine_a + 0 * fine_b < 2
    elif case["mask"]:
        seen["inside"] = (a + 0 * b) < 0.9
    options |= {"crs": 3413} if layout == "raster" else {}
    return truth, seen.chunk(time=3) if case["lazy"] else seen, names, options


def through_python(case, layout, path):
    truth, seen, names, options = labelled(case, layout)
    source = seen
    if layout == "frame":
        source = seen.to_dataframe(["time", "site"]).reset_index().drop(columns="site")
    fit = source.uhwt.fit(names if len(names) > 1 else "u", **options).compute()
    level = 0.5 if has_intervals(case) else None
    fit.save(path / "model.nc")
    found, again = (
        each.to_dataset(interval=level, keep_observed=True) for each in (fit, uhwt.load(path / "model.nc"))
    )
    xr.testing.assert_equal(found, again)
    where = (
        {"spacing": {"raster": 2e5, "plane": 30}[layout]}
        if layout in ("raster", "plane")
        else {"resolution": 10}
    )
    if case["covariates"] != "named":
        assert fit.to_dataset(**where).u.count() >= 4
    return truth, seen, found.compute()


def through_the_command(case, layout, path):
    truth, seen, names, options = labelled(case, layout)
    uhwt.write(seen.astype(float), path / "in.nc")
    if case["covariates"] == "gridded":
        uhwt.write(options["covariates"].to_dataset(), path / "height.nc")
        options["covariates"] = path / "height.nc"
    options |= {"bounds": "-9,9"} if case["bounds"] else {}
    if "n_estimators" in options:
        options["set"] = f"n_estimators={options.pop('n_estimators')}"
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    output = [*["--interval=0.5"] * has_intervals(case), "--output"]
    model, first, second = (str(path / f"{name}.nc") for name in ("model", "first", "second"))
    if main(
        [
            "fit",
            str(path / "in.nc"),
            "--var",
            *names,
            *flags,
            "--model",
            model,
            "--keep-observed",
            *output,
            first,
        ]
    ):
        raise ValueError
    assert not main(["predict", model, *output, second])
    found, again = xr.load_dataset(first), xr.load_dataset(second)
    is_gap = seen.u.isnull() | (seen.u == -999)
    xr.testing.assert_equal(found.u.where(is_gap), again.u.where(is_gap))
    return truth, seen, found


def on_a_mesh(case, layout, path):
    mesh = (
        pv.Plane(i_resolution=SIDE, j_resolution=SIDE)
        if layout == "surface"
        else pv.ImageData(dimensions=(5, 5, 3)).to_tetrahedra()
    )
    a, b = (
        xr.DataArray((each - each.min()) / np.ptp(each), dims="point")
        for each in np.array(mesh.points, float).T[:2]
    )
    truth, seen, names = simulate(case, a, b)
    tables = [
        np.hstack([each[name].transpose("point", ...).values for name in names]) for each in (truth, seen)
    ]
    if case["kind"] == "vector":
        tables = [
            np.column_stack([each[:, :2], each[:, :1] * (layout == "solid" or (each[:, :1] == -999))])
            for each in tables
        ]
    mesh.point_data.update(
        {"u": tables[1]} | {name: seen[name].values for name in ("height", "weights", "sigma")}
    )
    fit = mesh.uhwt.fit_field("u", **options_of(case))
    fit.save(path / "model.nc")
    level = 0.5 if has_intervals(case) else None
    found, again = (
        fit.predict(interval=level),
        mesh.uhwt.predict(uhwt.load(path / "model.nc"), interval=level),
    )
    # A mesh's saved model does not know the weights, which its own points' intervals follow.
    for name in ["u"] if case["errors"] else found.point_data:
        assert_array_equal(found[name], again[name])
    assert level is None or (found["u_lower"] <= found["u_upper"]).all()
    check(case, *tables, np.reshape(fit.fill()["u"], tables[0].shape))


def run(case, layout, path):
    if layout in ("surface", "solid"):
        return on_a_mesh(case, layout, path)
    truth, seen, found = (through_the_command if layout == "command" else through_python)(case, layout, path)
    for name in truth:
        order = ("time", "site") if layout == "frame" else found[name].dims
        inside = seen["inside"] if "inside" in seen else xr.DataArray(True)
        tables = [
            each.transpose(*order).values.ravel() for each in (*xr.broadcast(truth[name], inside), seen[name])
        ]
        wanted, is_inside, observed = tables
        filled = found[name].values.ravel()
        check(case, wanted[is_inside], observed[is_inside], filled[is_inside])
        assert np.isnan(filled[~is_inside & np.isnan(observed)]).all()
        if has_intervals(case):
            assert (found[f"{name}_lower"] <= found[f"{name}_upper"]).values.ravel()[is_inside].all()
    return None


def named(value):
    return (
        "-".join(f"{key}={each}" for key, each in value.items() if each != PLAIN.get(key))
        if isinstance(value, dict)
        else None
    )


@pytest.mark.parametrize("case", [case for each in FRONT_ENDS for case in covering(each)], ids=named)
def test_a_pair_of_options_works_from_fit_to_load(case, tmp_path):
    run(case, case["layout"], tmp_path)


@pytest.mark.parametrize(
    ("layout", "pair", "words"), [(each, *one) for each in LAYOUTS for one in refusals(each)], ids=named
)
def test_a_pair_with_no_meaning_is_refused_by_both_names(layout, pair, words, tmp_path, capsys):
    with pytest.raises(ValueError) as refusal:  # noqa: PT011 (the command prints its message)
        run(PLAIN | pair, layout, tmp_path)
    message = str(refusal.value) + capsys.readouterr().err
    assert [word for word in words if word not in message] == []
