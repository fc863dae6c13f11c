"""What the commands do for several variables and for derivatives."""

from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from uhwt.cli.arguments import DERIVATIVES
from uhwt.fields.roles import find_roles
from uhwt.labelled.derivatives import no_vector
from uhwt.labelled.fit import FieldFit
from uhwt.labelled.joint import JointFit
from uhwt.labelled.variables import several
from uhwt.messages import list_names, option
from uhwt.options import FitOptions


def check_variables(dataset: xr.Dataset, options: dict[str, Any], args: Namespace) -> list[Hashable] | None:
    """Return the names of several variables, having checked that a fit of them can give what is asked for."""
    read = FitOptions.read(options)[0]
    names = several(dataset, options["var"], read)
    check_results(names, bool(names and find_roles([dataset[name] for name in names], read)), args)
    return names


def check_results(names: Any, is_vector: bool, args: Namespace) -> None:
    for name in filter(vars(args).get, () if is_vector else ("vorticity", "divergence")):
        raise no_vector(name, f"{list_names(names)} are plain variables" if names else "this is one variable")
    if is_vector and args.gradient:
        raise ValueError(
            "--gradient is for fields of numbers. For a vector, use --vorticity and --divergence."
        )
    for name in filter(vars(args).get, ("triangles", "probabilities") if names else ()):
        raise ValueError(f"{option(name)} is for one variable. Leave it out, or fit one alone.")


def each_variable(fitted: Any) -> dict[Hashable, FieldFit]:
    return {name: fitted[name] for name in fitted} if isinstance(fitted, JointFit) else {fitted.name: fitted}


def file_for_each(fitted: Any, path: Path) -> list[tuple[Any, Path]]:
    """Return the fits and the files of a picture that shows one variable. Of several, each adds its name to `path`."""
    if not isinstance(fitted, JointFit):
        return [(fitted, path)]
    paths = [path.with_stem(f"{path.stem}_{str(name).replace('/', '_')}") for name in fitted]
    return list(zip(each_variable(fitted).values(), paths, strict=True))


def with_derivatives(
    results: xr.Dataset, fitted: FieldFit, target: Any, args: Namespace, **where: Any
) -> xr.Dataset:
    """Add ``vorticity``, ``divergence``, or each variable's ``NAME_gradient_east`` and ``NAME_gradient_north``."""
    found: dict[Hashable, xr.DataArray] = {}
    for name in filter(vars(args).get, DERIVATIVES):
        if name != "gradient":
            found[name] = getattr(fitted, name)(target, **where)
            continue
        for own, one in each_variable(fitted).items():
            found |= {f"{own}_gradient_{way}": each for way, each in one.gradient(target, **where).items()}
    if taken := found.keys() & set(results.variables):
        raise ValueError(f"The results have a variable {list_names(taken)} already. Rename it in the input.")
    is_kept = next(iter(results.values())).variable.notnull()
    return results.assign(
        {
            name: each.variable.copy(data=each.variable.where(is_kept).data)
            if args.keep_gaps
            else each.variable
            for name, each in found.items()
        }
    )
