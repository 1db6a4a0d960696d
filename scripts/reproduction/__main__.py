"""Find the parts, run the chosen ones, print their tables and write the PDF."""

import re
import sys
import time
import traceback
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import reproduction
from stancheck.errors import InputError, suggestion
from stancheck.report.blocks import Block, Bullets, Callout
from stancheck.report.cells import as_text
from stancheck.report.document import render_document
from stancheck.report.numbers import duration
from stancheck.report.style import house_style
from stancheck.runs import folder


def main(argv: Sequence[str] | None = None) -> int:
    """The status is 1 if a part crashed, and 2 for bad input."""
    arguments = _parse(argv)
    size = "full" if arguments.full else "quick"
    try:
        with folder.claimed(arguments.out):
            folder.require_no_run(arguments.out)
            parts = [_run(name, arguments.full) for name in arguments.parts]
            pdf = render_document(
                f"The papers' studies, reproduced at the {size} size",
                [(title, blocks) for title, blocks, _ in parts],
            )
            with folder.replacing(arguments.out, [folder.REPORT]) as place:
                (place / folder.REPORT).write_bytes(pdf)
    except InputError as error:
        print(f"reproduce: {error}", file=sys.stderr)
        return 2
    print(f"Wrote {arguments.out / folder.REPORT}")
    return int(any(crashed for _, _, crashed in parts))


def _parts() -> list[str]:
    """Found without importing them, so that a broken one stops no other."""
    files = sorted(path for place in reproduction.__path__ for path in Path(place).glob("*.py"))
    return [f.stem for f in files if re.search(r"^def reproduce\(", f.read_text("utf-8"), re.M)]


def _parse(argv: Sequence[str] | None) -> Namespace:
    known = _parts()
    parser = ArgumentParser(prog="scripts/reproduce", description="Redo the papers' studies.")
    add = parser.add_argument
    add("parts", metavar="PART", nargs="*", help=f"default: all of {', '.join(known)}")
    add("--full", action="store_true", help="at the papers' sizes, which takes far longer")
    add("--out", metavar="FOLDER", type=Path, help="default: reports/reproduce")
    arguments = parser.parse_intermixed_args(argv)
    for name in arguments.parts:
        if name not in known:
            parser.error(f"There is no part '{name}'. {suggestion(name, known)}")
    arguments.parts = list(dict.fromkeys(arguments.parts)) or known
    arguments.out = arguments.out or reproduction.ROOT / "reports" / "reproduce"
    return arguments


def _run(name: str, full: bool) -> tuple[str, list[Block], bool]:
    """The part's title, its blocks, and whether it crashed."""
    title, crashed, started = name, False, time.perf_counter()
    print(f"== {name}", flush=True)
    try:
        module = import_module(f"reproduction.{name}")
        title = module.TITLE
        with house_style():
            blocks: list[Block] = list(module.reproduce(full))
        shown = as_text(blocks)
    except reproduction.AbsentDataError as error:
        blocks = [Callout("Skipped", str(error), "calm")]
        shown = as_text(blocks)
    except Exception as error:  # the other parts may have taken hours
        traceback.print_exc()
        blocks, crashed = [Callout("Failed", f"{type(error).__name__}: {error}", "alert")], True
        shown = as_text(blocks)
    command = f"scripts/reproduce {name}{' --full' * full}"
    timing = f"{command} took {duration(time.perf_counter() - started)}."
    print(title, shown, timing, sep="\n\n", end="\n\n", flush=True)
    return title, [*blocks, Bullets([timing], small=True)], crashed


if __name__ == "__main__":
    sys.exit(main())
