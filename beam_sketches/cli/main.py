"""The entry point: parses the arguments, runs a command, and turns failure into one line."""

import argparse
import io
import logging
import os
import sys
from typing import Any

from beam_sketches.cli.arguments import UsageError, make_parser
from beam_sketches.cli.text import printable
from beam_sketches.io.options import InputError, PipelineError


def main(arguments: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.disable(logging.CRITICAL)  # Beam logs on import, and logs every failure at length
    try:
        given, flags = _parse(sys.argv[1:] if arguments is None else arguments)
        from beam_sketches.cli import commands

        getattr(commands, given.command)(given, flags)
        sys.stdout.flush()
    except BrokenPipeError:  # `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (UsageError, InputError, PipelineError) as error:
        print(f"beam-sketches: {printable(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        return 130
    finally:
        logging.disable(logging.NOTSET)
    return 0


def _parse(arguments: list[str]) -> tuple[argparse.Namespace, dict[str, Any]]:
    """Our arguments, and Beam's options."""
    parser = make_parser()
    given, unknown = parser.parse_known_args(arguments)
    if not (unknown and given.runs_beam):
        return parser.parse_args(arguments), {}
    from beam_sketches.cli.beam_flags import split_flags

    flags, ours = split_flags(arguments, given.own_flags)
    return parser.parse_args(ours), flags


if __name__ == "__main__":
    sys.exit(main())
