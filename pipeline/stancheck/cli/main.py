"""The entry point: parse, dispatch, and turn each way of failing into a message and a status."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import stancheck
from stancheck.cli.arguments import parser
from stancheck.cli.commands import COMMANDS
from stancheck.errors import InputError

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    top = parser()
    arguments = top.parse_args(argv)
    if arguments.version:
        print(f"stancheck {stancheck.__version__}")
        return 0
    if arguments.command is None:
        top.print_help()
        return 0
    quiet, verbose = (getattr(arguments, flag, False) for flag in ("quiet", "verbose"))
    level = logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO
    with _logging(level) as log:
        try:
            return COMMANDS[arguments.command](arguments)
        except InputError as error:
            log.error("stancheck: %s", error)
            return 2
        except KeyboardInterrupt:
            log.error("stancheck: interrupted. The same command resumes the run.")
            return _INTERRUPTED
        except Exception as error:
            message = "stancheck: %s: %s\nThis is a fault in stancheck. --verbose shows where."
            log.error(message, type(error).__name__, error, exc_info=verbose)
            return 1


@contextmanager
def _logging(level: int) -> Iterator[logging.Logger]:
    log, handler = logging.getLogger("stancheck"), logging.StreamHandler(sys.stderr)
    before = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(level)
    log.propagate = False
    try:
        yield log
    finally:
        log.removeHandler(handler)
        log.setLevel(before[0])
        log.propagate = before[1]
