"""Train the learned prior's networks. The same command resumes a run that was killed."""

import argparse
import functools
import importlib
import sys
from typing import Any

from jgeo.errors import InputError
from jgeo.synthetic import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="the folder for `jgeo invert --network DIR`")
    add("--only", choices=("profile", "volume"), help="train one of the two networks")
    add("--generator", metavar="MODULE:NAME", help="your function (rng, mesh) -> jgeo.synthetic.Geology")
    add(
        "--without",
        nargs="+",
        default=(),
        choices=KINDS,
        metavar="KIND",
        help="kinds of geology to leave out",
    )
    add("--fine-tune", action="store_true", help="start from the package's weights")
    add(
        "--effort",
        type=float,
        default=1.0,
        help="the length of the run; 1 takes about 90 core-minutes (default 1)",
    )
    add("--minutes", type=float, help="hurry so that each network takes no longer")
    add("--seed", type=int, default=0, help="(default 0)")


def run(args: argparse.Namespace) -> int:
    from jgeo.priors.learned.training import any_geology, train
    from jgeo.priors.learned.weights import NAMES

    if args.generator and args.without:
        raise InputError("--without is for jgeo's own generator; leave it or --generator out")
    generator = (
        _imported(args.generator) if args.generator else functools.partial(any_geology, without=args.without)
    )
    options = {name: getattr(args, name) for name in ("seed", "effort", "minutes", "fine_tune")}
    for ndim, name in NAMES.items():
        if args.only in (None, name):
            print(train(args.out, generator, ndim=ndim, progress=True, **options))
    return 0


def _imported(reference: str) -> Any:
    module, _, name = reference.partition(":")
    sys.path.append("")  # the working folder
    if not (module and name and callable(found := getattr(importlib.import_module(module), name, None))):
        raise InputError(f"--generator {reference} names no function; give MODULE:NAME, as in district:draw")
    return found
