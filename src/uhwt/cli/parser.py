"""The commands and their options."""

import argparse
import ast
import math
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from uhwt._version import __version__
from uhwt.accessors.signatures import parameter_entries
from uhwt.cli.messages import report
from uhwt.options import ESTIMATOR, FIELD, OPTIONS, READING, FitOptions, names_about

_BOUND = re.compile(r"none|[-+]?(inf|[\d.]+(e[-+]?\d+)?)", re.IGNORECASE)
_BETWEEN_NAMES = "\0"  # no word of a command line can hold it
_PATH = re.compile(r"[/\\]|\.[A-Za-z]\w*$")  # a folder or a suffix, which PM2.5 has not
_OUTPUTS = ".nc, .csv, .tif, .zarr, or a mesh"
_SLICES_NOTE = "Pictures show the first slice that has data."


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Each command is run by the function of its name in `commands`."""
    purpose = "Fit, fill, denoise and mesh fields on the globe, on planes and on surfaces."
    parser = argparse.ArgumentParser(prog="uhwt", description=purpose, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"uhwt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_demo(_command(commands, "demo", "Rebuild real sea-surface temperatures from a sample of them."))
    _add_fit(_command(commands, "fit", "Fit a field in a netCDF file, a raster, a table or a mesh."))
    _add_predict(_command(commands, "predict", "Predict from a saved model."))
    _add_refine(_command(commands, "refine", "Build an adaptive triangle mesh that carries a field."))
    _add_regrid(_command(commands, "regrid", "Move a field onto other cells, and keep its integral."))
    _command(commands, "compile", "Compile all numerical code into the cache, so that no later run waits.")
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Read a command line. A region may also be one word, with commas or slashes, which argparse takes for a flag."""
    words: list[str] = []
    for word in argv:
        if word.startswith("--region="):
            words.append("--region")
            word = word.removeprefix("--region=")
        words += re.split("[,/ ]+", word) if words[-1:] == ["--region"] else [word]
    for flag in ("--along", "--by"):
        words = _with_joined_columns(words, flag)
    args = build_parser().parse_args(_with_joined_variables(_with_joined_bounds(words)))
    if _BETWEEN_NAMES in (getattr(args, "var", None) or ""):
        args.var = args.var.split(_BETWEEN_NAMES)
    return args


def _with_joined_variables(words: list[str]) -> list[str]:
    """Make one word of the names after --var. If argparse took several, it would take an INPUT for one more."""
    joined: list[str] = []
    for word in words:
        if joined[-2:-1] == ["--var"] and not (word.startswith("-") or _is_path(word) or joined[-1] == "--"):
            joined[-1] += _BETWEEN_NAMES + word
        else:
            joined.append(word)
    given = {word for before, word in pairwise(joined) if before == "--var"}
    if len(given | {word.removeprefix("--var=") for word in joined if word.startswith("--var=")}) > 1:
        report("warning", "Only the last --var counts. For several variables give it once, as in --var u v.")
    return joined


def _is_path(word: str) -> bool:
    return bool(_PATH.search(word)) or Path(word).exists()


def _with_joined_columns(words: list[str], flag: str) -> list[str]:
    """Let columns also be separate words, or each have its flag. A word that names a file is an INPUT."""
    kept: list[str] = []
    names: list[str] = []
    is_open = False
    for word in words:
        if word.startswith(f"{flag}="):
            names.append(word.partition("=")[2])
        elif kept[-1:] == [flag] and not word.startswith("-"):
            names, kept, is_open = [*names, word], kept[:-1], True
        elif is_open and re.fullmatch(r"\w+", word) and not Path(word).exists():
            names.append(word)
        else:
            kept, is_open = [*kept, word], False
    return [*kept[:1], f"{flag}={','.join(dict.fromkeys(names))}", *kept[1:]] if names else words


def _with_joined_bounds(words: list[str]) -> list[str]:
    """Let bounds be one word or two, even if the first is negative."""
    if "--bounds" not in words[:-1]:
        return words
    at = words.index("--bounds")
    is_pair = at + 2 < len(words) and all(_BOUND.fullmatch(word) for word in words[at + 1 : at + 3])
    stop = at + 2 + is_pair
    return [*words[:at], f"--bounds={','.join(words[at + 1 : stop])}", *words[stop:]]


def _command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
    parser.add_argument("--traceback", action="store_true", help="after an error, show where it arose")
    return parser


def _add_demo(parser: argparse.ArgumentParser) -> None:
    purpose = "where to write (default: %(default)s)"
    parser.add_argument("--out", type=_path, default="uhwt-demo", metavar="DIR", help=purpose)


def _add_inputs(parser: argparse.ArgumentParser, kinds: str) -> None:
    parser.add_argument("input", type=_path, metavar="INPUT", help=kinds)
    purpose = "more netCDF files or tables, with other times, rows or variables"
    parser.add_argument("more_inputs", type=_path, nargs="*", default=[], metavar="INPUT", help=purpose)


def _add_fit(parser: argparse.ArgumentParser) -> None:
    _add_inputs(parser, "a netCDF file, a GeoTIFF, a Zarr store, a table or a mesh")
    add = parser.add_argument_group("the fit").add_argument
    add(
        "--var",
        metavar="NAME",
        help="the field, if there are several; or some to fit together, such as the u and v of a vector",
    )
    _add_options(add, ESTIMATOR)
    purpose = "a parameter of the estimator, such as max_depth=3; may be repeated"
    add("--set", type=_parameter, action="append", default=[], metavar="NAME=VALUE", help=purpose)
    add("--block-km", type=_positive, metavar="KM", help="also measure the error in blocks this wide")
    add("--model", type=_path, metavar="FILE.nc", help="save the model, for uhwt predict")
    _add_options(parser.add_argument_group("what the field is").add_argument, FIELD)
    where = _add_results(parser, output_required=False)
    where.add_argument("--target", type=_path, metavar="FILE", help="predict at this file's positions")
    where.add_argument("--keep-observed", action="store_true", help="change only the gaps")
    where.add_argument("--keep-gaps", action="store_true", help="change only the observed values")
    _add_reading(parser, "INPUT")


def _add_options(add: Any, subject: str) -> None:
    entries = parameter_entries(FitOptions)
    for name in names_about(subject):
        flag = {"help": entries.get(name, "").partition("\n")[2].replace("`", "")} | OPTIONS[name].flag
        add(flag.pop("name", f"--{name.replace('_', '-')}"), dest=name, **flag)


def _add_predict(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=_path, metavar="MODEL", help="a file from uhwt fit --model")
    purpose = (
        "a netCDF file, raster, table or mesh with the positions and any covariates (default: those fitted)"
    )
    parser.add_argument("target", type=_path, nargs="?", metavar="TARGET", help=purpose)
    _add_results(parser, output_required=True)
    _add_reading(parser, "TARGET")
    parser.set_defaults(keep_observed=False, keep_gaps=False)


def _add_refine(parser: argparse.ArgumentParser) -> None:
    _add_inputs(parser, "a netCDF file, a table, a mesh, or a model from uhwt fit --model")
    add = parser.add_argument_group(
        "the mesh", "Give --tolerance, --max-faces or --max-size, or several."
    ).add_argument
    add("--var", metavar="NAME", help="the field, if there are several")
    add("--tolerance", type=float, metavar="T", help="the largest error at any observation, in its units")
    add("--max-faces", type=int, metavar="N", help="the most faces")
    purpose = "the least angle of a face (default: %(default)s); 0 gives the least error"
    add("--min-angle", type=float, default=20, metavar="DEG", help=purpose)
    for end, word in (("min", "least"), ("max", "greatest")):
        purpose = f"the {word} length of an edge: in km on the globe, and else in the axes' unit"
        add(f"--{end}-size", type=float, metavar="L", help=purpose)
    add("--size", metavar="NAME", help="the wanted lengths: a variable, a file of them, or a number")
    add(
        "--grading", type=float, metavar="G", help="the most that the size may grow for each unit of distance"
    )
    add(
        "--mask",
        metavar="NAME",
        help="where the mesh is to be: a variable, or a file of a mask or of polygons",
    )
    add("--lift", action="store_true", help="on a plane, put the values in z")
    add("--kind", help="directions and classes are refused, unless this is number", **OPTIONS["kind"].flag)
    purpose = "the mesh to start from: one of the sphere, or the surface that a mesh's values lie on"
    add("--base", type=_path, metavar="FILE", help=purpose)
    add("--weights", metavar="NAME", help="a variable that says how much each value counts")
    add = parser.add_argument_group("results", _SLICES_NOTE).add_argument
    add(
        "--output",
        type=_path,
        metavar="FILE",
        help=".vtp, .vtk, .ply, .gii, .nc for UGRID, .14, .gr3, .msh, .obj or .stl",
    )
    _add_pictures_and_slices(add)
    _add_reading(parser, "INPUT")
    parser.set_defaults(plot_interval=None, model=None)


def _add_regrid(parser: argparse.ArgumentParser) -> None:
    _add_inputs(parser, "a netCDF file, a GeoTIFF, a Zarr store, a table or a mesh")
    group = parser.add_argument_group("the field and its new cells")
    add, where = group.add_argument, group.add_mutually_exclusive_group(required=True).add_argument
    where("--target", type=_path, metavar="FILE", help="a netCDF file, a raster or a mesh with the new cells")
    where("--resolution", type=_positive, metavar="DEG", help="the step of a regular grid")
    _add_spacing(where, add)
    add("--region", type=float, nargs=4, metavar=("W", "E", "S", "N"), help="the edges of that grid")
    add(
        "--var",
        metavar="NAME",
        help="the field, if there are several; or some, such as the u and v of a vector",
    )
    purpose = "the share of a new cell that must have data (default: 0.5)"
    add("--min-coverage", type=float, metavar="SHARE", help=purpose)
    add("--mask", metavar="NAME", help="a variable that is 1 at the cells that count")
    add("--faces", metavar="NAME", help="the variable that lists the nodes of each face of a model's mesh")
    add("--kind", help="directions and classes are not averaged as numbers", **OPTIONS["kind"].flag)
    add("--output", type=_path, required=True, metavar="FILE", help=_OUTPUTS)
    _add_slices(add)
    _add_reading(parser, "INPUT")
    parser.set_defaults(plot=None, plot_interval=None, model=None)


def _add_pictures_and_slices(add: Any) -> None:
    add("--plot", type=_path, metavar="FILE.png", help="draw the field; .pdf and .svg work for maps too")
    add("--globe", type=_path, metavar="FILE.png", help="draw the field on a globe; needs OpenGL")
    _add_slices(add)


def _add_slices(add: Any) -> None:
    slices: dict[str, Any] = {"type": _assignment, "action": "append", "default": []}
    add("--isel", metavar="DIM=I", help="only these slices, by position: time=0, time=-12:", **slices)
    add("--sel", metavar="NAME=LABEL", help="or by any column's label: level=850, date=1990..2020", **slices)


def _add_results(parser: argparse.ArgumentParser, output_required: bool) -> Any:
    """Add the options that both commands share, and return the group of those that say where to predict."""
    group = parser.add_argument_group("results", _SLICES_NOTE)
    add = group.add_argument
    add("--output", type=_path, required=output_required, metavar="FILE", help=_OUTPUTS)
    add("--interval", type=_level, metavar="LEVEL", help="add NAME_lower and NAME_upper, such as for 0.9")
    add(
        "--no-noise",
        action="store_true",
        help="make that the interval of the field, not of a new observation",
    )
    add("--probabilities", action="store_true", help="for classes, add the probability of each")
    add("--vorticity", action="store_true", help="for a vector, add its vorticity, per metre")
    add("--divergence", action="store_true", help="for a vector, add its divergence, per metre")
    add("--gradient", action="store_true", help="add NAME_gradient_east and NAME_gradient_north, per metre")
    purpose = "each slice's mean over the area or --region, with its sd and its --interval (default: 0.9)"
    add("--area-mean", type=_path, metavar="FILE.csv", help=purpose)
    add("--regions", type=_path, metavar="FILE", help="a shapefile, GeoJSON or netCDF masks: a mean for each")
    add("--n-draws", type=int, metavar="N", help="add an ensemble of so many histories to --area-mean")
    add(
        "--time-mean",
        type=_path,
        metavar="FILE",
        help="each place's mean over time, with its sd and its bounds",
    )
    add(
        "--period",
        metavar="FREQ",
        help="of --area-mean and --time-mean, such as YS for years or 10YS for decades",
    )
    add("--trend", type=_path, metavar="FILE", help="each place's trend, with its sd and its bounds")
    add("--per", choices=["decade", "year", "day"], help="the trend's unit of time (default: decade)")
    add(
        "--plot-trend", type=_path, metavar="FILE.png", help="map it, with dots where its bounds exclude zero"
    )
    add(
        "--plot-diagnostics",
        type=_path,
        metavar="FILE.png",
        help="draw held-out residuals, the variogram and the coverage",
    )
    add("--average", action="store_true", help="write the mean over each cell, not the value at its centre")
    _add_pictures_and_slices(add)
    add("--plot-interval", type=_path, metavar="FILE.png", help="map the interval's width")
    add("--triangles", action="store_true", help="outline a single tree's leaves in --plot and --globe")
    add("--max-distance-km", type=_positive, metavar="KM", help="leave out places this far from all data")
    purpose = "the edges of the new grid, the maps or the mean: west, east, south, north"
    add("--region", type=float, nargs=4, metavar=("W", "E", "S", "N"), help=purpose)
    where = group.add_mutually_exclusive_group()
    where.add_argument("--resolution", type=_positive, metavar="DEG", help="predict on a regular grid")
    _add_spacing(where.add_argument, add)
    return where


def _add_spacing(where: Any, add: Any) -> None:
    where(
        "--spacing",
        type=_positive,
        metavar="STEP",
        help="or on one in the units of its system, as is --region",
    )
    add("--grid-crs", metavar="CRS", help="the system of that grid (default: --crs, or that of the field)")


def _add_reading(parser: argparse.ArgumentParser, file: str) -> None:
    add = parser.add_argument_group(f"overriding what is recognised in {file}").add_argument
    add("--group", metavar="NAME", help="the netCDF group, if several hold fields")
    _add_options(add, READING)
    add = parser.add_argument_group(f"if {file} is a mesh").add_argument
    purpose = "GIFTI or FreeSurfer values for its vertices; may be repeated"
    add("--vertex-data", type=_path, action="append", default=[], metavar="FILE", help=purpose)
    add = parser.add_argument_group(f"if {file} is a table").add_argument
    add("--delimiter", type=_delimiter, metavar="CHAR", help="one character, 'tab' or 'space'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: '.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--header-line", type=int, metavar="N", help="the line with the columns' names, from 1")
    add("--names", type=lambda text: text.split(","), metavar="A,B,C", help="the columns' names")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, or 'excel' for day numbers")
    add("--comment", metavar="CHARS", help="what starts a comment line (default: #%%)")


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the name is empty")
    try:
        return Path(text).expanduser()
    except RuntimeError:  # "~$data.csv" is no user's home.
        return Path(text)


def _between(text: str, upper: float, expected: str) -> float:
    try:
        if 0 < float(text) < upper:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be {expected}, not {text!r}")


def _positive(text: str) -> float:
    return _between(text, math.inf, "a positive number")


def _level(text: str) -> float:
    return _between(text, 1, "between 0 and 1, such as 0.9 for 90%")


def _delimiter(text: str) -> str:
    return {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"must be like NAME=VALUE, not {text!r}")
    return name, value


def _parameter(text: str) -> tuple[str, Any]:
    name, value = _assignment(text)
    try:
        return name, ast.literal_eval(value.capitalize() if value in ("true", "false", "none") else value)
    except (ValueError, SyntaxError):
        return name, value
