"""``--area-mean``: each slice's mean over a region, with its error."""

from argparse import Namespace

from uhwt.cli.arguments import DEFAULT_LEVEL
from uhwt.cli.messages import announce
from uhwt.fields.fit import FieldFit
from uhwt.io.results import write


def write_area_mean(fitted: FieldFit, args: Namespace) -> None:
    if args.area_mean:
        write(fitted.area_mean(args.region, level=args.interval or DEFAULT_LEVEL), args.area_mean)
        announce(args.area_mean)
