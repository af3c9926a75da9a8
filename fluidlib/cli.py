"""The ``fluidlib`` command. Each subcommand imports what it needs, so that the others start quickly."""

import argparse
import re
import sys
from pathlib import Path

from fluidlib import ConvergenceError, __version__


def _reproduce(args: argparse.Namespace) -> int:
    from fluidlib.compendium.reproduce import reproduce

    return reproduce(args.names, dict(args.parameters), args.quick, args.out)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="fluidlib", description="Markov-modulated fluid queues.")
    parser.add_argument("--version", action="version", version=f"fluidlib {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    reproduce = commands.add_parser("reproduce", help="run the notebooks and compare with the papers")
    reproduce.set_defaults(run=_reproduce)
    reproduce.add_argument(
        "names", nargs="*", metavar="NAME", help="a notebook's name or path (default: all)"
    )
    reproduce.add_argument("--quick", action="store_true", help="fewer timing repeats and smaller sizes")
    reproduce.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        dest="parameters",
        metavar=("KEY", "VALUE"),
        help="set a parameter",
    )
    reproduce.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )

    for command in commands.choices.values():  # -1e-3 and -2+3j are values, not options
        command._negative_number_matcher = re.compile(r"-\.?\d")
    return parser


def main(argv: list[str] | None = None) -> int:
    """Exit with 1 if a result failed or changed, and with 2 if the input was wrong."""
    args = _parser().parse_args(argv)
    try:
        return int(args.run(args))
    except (ValueError, OSError, ConvergenceError) as error:
        print(f"fluidlib: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("fluidlib: interrupted", file=sys.stderr)
        return 130
