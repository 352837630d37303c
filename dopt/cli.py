"""The `dopt` command. Results go to stdout, messages to stderr; bad input exits with 2."""

import argparse
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import __version__


def _jobs(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number of 1 or more, not {text!r}")
    return int(text)


def _reproduce(options: argparse.Namespace) -> int:
    from .compendium.reproduce import reproduce

    print(reproduce(options.notebooks, options.parameter, options.out, options.jobs))
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dopt", description="D-optimal designs with a certificate."
    )
    parser.add_argument("--version", action="version", version=f"dopt {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    jobs: dict[str, Any] = {
        "type": _jobs,
        "default": min(os.cpu_count() or 1, 4),
        "metavar": "N",
        "help": "notebooks to run at once (default: %(default)s)",
    }

    reproduce = commands.add_parser("reproduce", help="run notebooks and regenerate their figures")
    add = reproduce.add_argument
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="a stem, or part of one (default: all)")
    add("-p", "--parameter", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"),
        help="change a parameter; the results then go to runs/")  # fmt: skip
    add("--out", type=Path, metavar="DIR", help="the folder for the results")
    add("--jobs", **jobs)
    reproduce.set_defaults(run=_reproduce)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"dopt: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    options = _parser().parse_args(arguments)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # Clean up as on Ctrl-C.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(options.run(options))
    except (ValueError, OSError, RuntimeError) as error:
        print(f"dopt: error: {error}", file=sys.stderr)
        return 1 if isinstance(error, RuntimeError) else 2
    except KeyboardInterrupt:
        print("dopt: interrupted", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
