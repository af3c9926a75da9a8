"""The ``fluidlib`` command. Each subcommand imports what it needs, so that the others start quickly."""

import argparse
import io
import math
import re
import sys
import warnings
from contextlib import suppress
from pathlib import Path

from fluidlib import ConvergenceError, __version__
from fluidlib.storage import COMMITTED_RUN


def _reproduce(args: argparse.Namespace) -> int:
    from fluidlib.compendium.reproduce import reproduce

    return reproduce(args.names, dict(args.parameters), args.quick, args.out, args.timeout)


def _new(args: argparse.Namespace) -> int:
    from fluidlib.compendium.new import new

    notebook, values = new(args.name, Path())
    print(f"Wrote {notebook} and {values}. Run them with: fluidlib reproduce {notebook}")
    return 0


def _compare(args: argparse.Namespace) -> int:
    from fluidlib.compendium.compare import compare

    return compare(args.first, args.second) if args.second else compare(COMMITTED_RUN, args.first)


def _solve(args: argparse.Namespace) -> int:
    from fluidlib.summary import solve

    print(solve(args.model, args.buffer, args.at, args.json, args.plot, args.rates, args.transpose))
    return 0


def _lab(args: argparse.Namespace) -> int:
    from fluidlib.compendium.lab import lab

    return lab(args.folder)


def _sweep(args: argparse.Namespace) -> int:
    from fluidlib.compendium.notebook_sweep import sweep_notebook

    return sweep_notebook(
        args.name,
        args.over,
        dict(args.parameters),
        args.quick,
        args.jobs,
        args.scheduler,
        args.out,
        args.timeout,
    )


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= 1e6:
            return float(text)
    raise argparse.ArgumentTypeError(f"give a positive number of seconds, at most 1e6, not {text!r}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="fluidlib", description="Markov-modulated fluid queues.")
    parser.add_argument("--version", action="version", version=f"fluidlib {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    notebooks = argparse.ArgumentParser(add_help=False)
    notebooks.add_argument("--quick", action="store_true", help="fewer timing repeats and smaller sizes")
    notebooks.add_argument(
        "--timeout", type=_seconds, metavar="SECONDS", help="fail a notebook if a cell takes longer"
    )
    notebooks.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        dest="parameters",
        metavar=("KEY", "VALUE"),
        help="set a parameter",
    )

    reproduce = commands.add_parser(
        "reproduce", parents=[notebooks], help="run the notebooks and compare with the papers"
    )
    reproduce.set_defaults(run=_reproduce)
    reproduce.add_argument(
        "names", nargs="*", metavar="NAME", help="a notebook's name or path (default: all)"
    )
    reproduce.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )

    new = commands.add_parser("new", help="begin a paper of your own in this folder")
    new.set_defaults(run=_new)
    new.add_argument("name", metavar="NAME", help="writes NAME.ipynb and NAME.json, overwriting nothing")

    compare = commands.add_parser("compare", help="list what changed between two runs")
    compare.set_defaults(run=_compare)
    compare.add_argument("first", type=Path, metavar="DIR", help="a results folder")
    compare.add_argument(
        "second", type=Path, nargs="?", metavar="DIR", help="without it: the committed run, then DIR"
    )

    solve = commands.add_parser("solve", help="the stationary law of a model in a file")
    solve.set_defaults(run=_solve)
    solve.add_argument(
        "model", type=Path, metavar="MODEL", help="a .csv, .tsv, .xlsx, .mat, .npz, .json, .mtx or .tra file"
    )
    solve.add_argument("--rates", type=Path, metavar="FILE", help="if MODEL holds the generator alone")
    solve.add_argument("--transpose", action="store_true", help="MODEL's columns sum to 0, not its rows")
    solve.add_argument("--buffer", type=float, default=math.inf, metavar="B", help="default: unbounded")
    solve.add_argument("--at", type=float, nargs="+", action="extend", metavar="X", help="give P(level > X)")
    solve.add_argument("--json", action="store_true", help="print JSON")
    solve.add_argument(
        "--plot", type=Path, metavar="FILE", help="save a plot of the tail: .png, .pdf or .svg"
    )

    lab = commands.add_parser("lab", help="open the notebooks in JupyterLab")
    lab.set_defaults(run=_lab)
    lab.add_argument(
        "folder", type=Path, nargs="?", metavar="DIR", help="copy them here first, overwriting nothing"
    )

    sweep = commands.add_parser("sweep", parents=[notebooks], help="run a notebook over a grid of parameters")
    sweep.set_defaults(run=_sweep)
    sweep.add_argument("name", metavar="NAME", help="a notebook's name or path")
    sweep.add_argument(
        "--over",
        nargs=2,
        action="append",
        required=True,
        metavar=("KEY", "V1,V2,..."),
        help="vary a parameter; repeat it for a grid",
    )
    where = sweep.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="local processes (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    sweep.add_argument("--out", type=Path, metavar="DIR", help="default: results/sweeps/NAME")

    for command in commands.choices.values():  # -1e-3 and -2+3j are values, not options
        command._negative_number_matcher = re.compile(r"-\.?\d")
    return parser


def main(argv: list[str] | None = None) -> int:
    """Exit with 1 if a result failed or changed, and with 2 if the input was wrong."""
    for stream in sys.stdout, sys.stderr:  # a console's code page may lack the letters of a phase's name
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"fluidlib: warning: {message}", file=sys.stderr
            )
            return int(args.run(args))
    except (ValueError, OSError, ConvergenceError) as error:
        print(f"fluidlib: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("fluidlib: interrupted", file=sys.stderr)
        return 130
