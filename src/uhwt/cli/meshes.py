"""``uhwt fit`` and ``uhwt predict`` on meshes."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pyvista as pv

from uhwt.accessors.mesh_accessor import MeshAccessor
from uhwt.cli import arguments
from uhwt.cli.fields import MAP_SUFFIXES, write_area_mean, write_diagnostics
from uhwt.cli.messages import announce
from uhwt.domains.meshes import dimension_of
from uhwt.estimators.tree import UHTreeRegressor
from uhwt.io.meshes import mesh_suffixes, read_mesh
from uhwt.io.results import DATASET_SUFFIXES, require_suffix, write
from uhwt.mesh_files.cortex import SURFACE_ONLY, values_beside
from uhwt.messages import option
from uhwt.models import Ability, as_model
from uhwt.options import FIELD, MESH, names_not_on
from uhwt.plotting.opengl import require_opengl

_OF_THE_GLOBE = (
    "spacing",
    "grid_crs",
    "resolution",
    "region",
    "group",
    "globe",
    "max_distance_km",
    "block_km",
    "isel",
    "sel",
    "period",
    "per",
    "plot_trend",
)


def fit(args: Namespace) -> None:
    """Fit an array of a mesh, or of sensors on the mesh of ``--target``; report; and write."""
    check_options(args)
    source = read_input(args.input, args, [args.var, *arguments.named_variables(args)])
    target = read_mesh(args.target) if args.target else None
    _check_output(args.output, source if target is None else target)
    for name in ("area_mean", "time_mean", "trend"):
        require_suffix(option(name), getattr(args, name), DATASET_SUFFIXES)
    require_suffix("--plot-diagnostics", args.plot_diagnostics, MAP_SUFFIXES)
    if args.no_noise and (args.keep_observed or args.keep_gaps):
        raise ValueError(
            "On a mesh, --no-noise is for the prediction. Leave --keep-observed and --keep-gaps out."
        )
    for name in filter(
        vars(args).get, ("gradient",) if args.kind == "vector" else ("vorticity", "divergence")
    ):
        raise ValueError(
            f"{option(name)} is for a fit {'without' if args.kind == 'vector' else 'with'} --kind vector."
        )
    estimator, mesh = arguments.chosen_estimator(args), source
    options: Any = arguments.options(args, FIELD) | {"missing_value": arguments.missing_values(args)}
    if target is not None:
        options["onto"] = "point"
        own, wanted = dimension_of(source), dimension_of(target)
        if (wanted == 2 and own < 3) or own == 0 < wanted:  # the values are fitted on the target's own cells
            mesh, options["source"], target = target, source, None
        # A fit that takes no time, so that the target cannot fail after a long one.
        quick = options | {"outliers": "keep", "along": None, "kind": None}
        MeshAccessor(mesh).fit_field(args.var, method=UHTreeRegressor(max_depth=0), **quick).predict(target)
    fitted = MeshAccessor(mesh).fit_field(args.var, method=estimator, progress_bar=None, **options)
    print(f"Read {args.input}")
    print(fitted.summary(random_state=args.random_state))
    if args.model:
        fitted.save(args.model)
        announce(args.model)
    in_place = fitted.fill if args.keep_observed else fitted.denoise
    compute = (
        in_place
        if args.keep_observed or args.keep_gaps
        else partial(fitted.predict, target, noise=not args.no_noise)
    )
    derivatives = {
        name: getattr(fitted, name)(target) for name in filter(vars(args).get, arguments.DERIVATIVES)
    }
    _write(compute, args, fitted.partition, derivatives)
    write_area_mean(fitted, args)
    for path, ask in ((args.time_mean, fitted.time_mean), (args.trend, fitted.trend)):
        if path:
            write(ask(target, level=args.interval or arguments.DEFAULT_LEVEL), path)
            announce(path)
    write_diagnostics(fitted, args)


def predict(model: Any, args: Namespace) -> None:
    check_options(args)
    target = read_input(args.target, args, [])
    _check_output(args.output, target)
    for name in arguments.given(args, "area_mean", "time_mean", "trend", "plot_diagnostics") or filter(
        vars(args).get, ("no_noise", *arguments.DERIVATIVES)
    ):
        raise ValueError(
            f"A mesh's model is saved without the values that this needs. Use uhwt fit {option(name)}."
        )
    if args.triangles:
        as_model(model).abilities.require(Ability.LEAVES)
    predict = partial(MeshAccessor(target).predict, model, missing_value=arguments.missing_values(args))
    _write(predict, args, lambda: model.partition(), {})


def read_input(path: Path, args: Namespace, names: list[str | None]) -> pv.DataSet:
    """Read a mesh with ``--vertex-data``, and with the files of these names beside a FreeSurfer surface."""
    beside = [found for name in dict.fromkeys(names) if name and (found := values_beside(path, name))]
    given = {file.name for file in args.vertex_data}
    beside = [file for file in beside if file.name not in given]
    if beside:
        arguments.check_outputs({"--model": args.model}, beside)
    return read_mesh(path, vertex_data=[*args.vertex_data, *beside])


def check_options(args: Namespace) -> None:
    arguments.require_one_field(
        args, "a mesh's arrays are taken one at a time. Its vector is one array of x, y and z"
    )
    for name in arguments.given(args, *_OF_THE_GLOBE, *names_not_on(MESH), *arguments.TABLE_OPTIONS):
        raise ValueError(f"{option(name)} has no meaning on a mesh. Leave it out.")
    if getattr(args, "average", False) or getattr(args, "regions", None):
        raise ValueError("--average and --regions are for the globe. Leave them out.")
    if getattr(args, "probabilities", False):
        raise ValueError(
            "--probabilities is for the globe. For a mesh, call MeshFit.predict_proba in Python."
        )
    require_suffix("--plot", args.plot, arguments.PHOTO_SUFFIXES)
    require_suffix("--plot-interval", args.plot_interval, arguments.PHOTO_SUFFIXES)
    if args.plot or args.plot_interval:
        require_opengl()


def _check_output(path: Path | None, mesh: pv.DataSet) -> None:
    require_suffix("--output", path, mesh_suffixes(mesh, needs_values=True))
    if path is not None and path.name.lower().endswith(SURFACE_ONLY):
        raise ValueError(
            f"--output {path} would hold only the surface. End it in .func.gii, or in just .gii."
        )


def _write(
    compute: Callable[..., pv.DataSet],
    args: Namespace,
    leaves: Callable[[], pv.DataSet],
    derivatives: dict[str, pv.DataSet],
) -> None:
    if not (args.output or args.plot or args.plot_interval):
        return
    result = compute(interval=args.interval)
    for name, own in derivatives.items():
        on = "point_data" if name in own.point_data else "cell_data"
        getattr(result, on).set_array(own[name], name)  # which leaves the prediction as the active array
    if args.output:
        write(result, args.output)
        announce(args.output)
    if args.plot:
        drawn, name = leaves() if args.triangles else result, str(result.active_scalars_name)
        if args.triangles:
            drawn.cell_data[name] = drawn.cell_data["value"]
        arrows = getattr(args, "kind", None) == "vector" and drawn[name].shape[1:] == (3,)
        MeshAccessor(drawn).plot(name if args.triangles else None, screenshot=args.plot, arrows=arrows)
        announce(args.plot)
    if args.plot_interval:
        level = args.interval or arguments.DEFAULT_LEVEL
        bounded = MeshAccessor(result if args.interval else compute(interval=level))
        bounded.plot_interval_width(
            screenshot=args.plot_interval, title=f"{100 * level:g}% prediction interval"
        )
        announce(args.plot_interval)
