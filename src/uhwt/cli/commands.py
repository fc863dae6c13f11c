"""The commands: each checks its outputs, and hands a field on the globe or a mesh to the module for that kind."""

from argparse import Namespace
from pathlib import Path

from uhwt.accessors.loading import load
from uhwt.cli import fields, regridding
from uhwt.cli.arguments import DERIVATIVES, check_outputs
from uhwt.cli.demo import demo
from uhwt.cli.opening import file_and_name
from uhwt.estimators.checks import check_count
from uhwt.io.netcdf import is_netcdf
from uhwt.labelled.fit import FieldFit
from uhwt.mesh_files.recognition import mesh_format
from uhwt.messages import option

__all__ = ["compile", "demo", "fit", "predict", "refine", "regrid"]


def fit(args: Namespace) -> None:
    inputs = [args.input, *args.more_inputs, args.target, args.regions, *args.vertex_data]
    inputs += [path for path, _ in filter(None, map(file_and_name, args.covariates or ()))]
    check_outputs({"--model": args.model, **_results(args)}, inputs)
    _refuse_joining_meshes(args)
    if args.target and _is_mesh(args.input) and not _may_be_mesh(args.target):
        raise ValueError(f"--target {args.target} must be a mesh, as {args.input.name} is.")
    if not _is_mesh(args.input):
        return fields.fit(args)
    from uhwt.cli import meshes  # pyvista takes a second to import

    return meshes.fit(args)


def predict(args: Namespace) -> None:
    check_outputs(_results(args), [args.model, args.target, args.regions, *args.vertex_data])
    if args.target and (args.resolution or args.spacing):
        raise ValueError("Give either a TARGET or --resolution, or --spacing.")
    model = load(args.model)
    if isinstance(model, FieldFit):
        return fields.predict(model, args)
    if not _may_be_mesh(args.target):
        raise ValueError(
            f"{args.model} is not a field on the globe. If it is of a mesh, give a mesh as TARGET. "
            "Otherwise open it in Python, with uhwt.load."
        )
    from uhwt.cli import meshes

    return meshes.predict(model, args)


def refine(args: Namespace) -> None:
    outputs = _files(args, "output", "plot", "globe")
    named = [(file_and_name(text) or [Path(text)])[0] for text in (args.mask, args.size) if text]
    check_outputs(
        outputs, [args.input, *args.more_inputs, args.base, *args.vertex_data, *filter(Path.exists, named)]
    )
    _refuse_joining_meshes(args)
    from uhwt.cli import refining

    refining.refine(args)


def regrid(args: Namespace) -> None:
    check_outputs(_files(args, "output"), [args.input, *args.more_inputs, args.target, *args.vertex_data])
    _refuse_joining_meshes(args)
    regridding.regrid(args)


def compile(_: Namespace) -> None:
    from uhwt.cli.compiling import compile_kernels

    compile_kernels()


def _refuse_joining_meshes(args: Namespace) -> None:
    if args.more_inputs and any(map(_is_mesh, [args.input, *args.more_inputs])):
        raise ValueError("Meshes cannot be joined. Give one INPUT.")


def _results(args: Namespace) -> dict[str, Path | None]:
    if args.triangles and not (args.plot or args.globe):
        raise ValueError("--triangles has nothing to be drawn on. Add --plot FILE.png.")
    has_trend = args.trend or args.plot_trend
    if args.interval and not (
        args.output or args.plot_interval or args.area_mean or args.time_mean or has_trend
    ):
        raise ValueError("--interval has nowhere to go. Add --output FILE or --plot-interval FILE.png.")
    needs = {
        "no_noise": (args.interval and args.output, "--interval LEVEL and --output FILE"),
        "n_draws": (args.area_mean, "--area-mean FILE"),
        "period": (args.area_mean or args.time_mean, "--area-mean FILE or --time-mean FILE"),
        "per": (has_trend, "--trend FILE or --plot-trend FILE.png"),
        **dict.fromkeys(DERIVATIVES, (args.output, "--output FILE")),
    }
    for name, (is_met, advice) in needs.items():
        if getattr(args, name) and not is_met:
            raise ValueError(f"{option(name)} has nothing to apply to. Add {advice}.")
    check_count(option("n_draws"), args.n_draws, 1, also=[None])
    if args.regions and not args.area_mean:
        raise ValueError("--regions are those of a mean. Add --area-mean FILE.csv.")
    if args.average and (not args.output or args.keep_observed or args.keep_gaps):
        raise ValueError(
            "--average is for the predictions in --output, without --keep-observed or --keep-gaps."
        )
    return _files(
        args,
        "output",
        "area_mean",
        "time_mean",
        "trend",
        "plot",
        "plot_interval",
        "plot_trend",
        "plot_diagnostics",
        "globe",
    )


def _files(args: Namespace, *names: str) -> dict[str, Path | None]:
    return {option(name): getattr(args, name) for name in names}


def _may_be_mesh(path: Path | None) -> bool:
    """Where only a mesh will do, a netCDF file is taken for UGRID."""
    return _is_mesh(path) or (path is not None and is_netcdf(path))


def _is_mesh(path: Path | None) -> bool:
    return path is not None and mesh_format(path) is not None
