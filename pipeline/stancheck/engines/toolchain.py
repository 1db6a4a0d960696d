"""The C++ tools that CmdStan and BridgeStan both build with."""

import os
import re
import shutil

EXECUTABLE_SUFFIX = ".exe" if os.name == "nt" else ""

_SHOWN_LINES = 20
_FIRST_ERROR = re.compile(r"(Syntax|Semantic) error|\berror:|ERROR:")


def missing_tools() -> list[str]:
    """What a build needs and this machine lacks."""
    tools = {
        "make": _choices("MAKE", "make", "mingw32-make"),
        "a C++ compiler": _choices("CXX", "g++", "clang++", "c++"),
    }
    return [tool for tool, names in tools.items() if not any(map(shutil.which, names))]


def compiler_message(console: str) -> str:
    """The part of a failed build's output that says what is wrong."""
    lines = [line for line in console.splitlines() if line.strip()]
    first = next((i for i, line in enumerate(lines) if _FIRST_ERROR.search(line)), None)
    if first is None:
        return "\n".join(lines[-_SHOWN_LINES:])
    shown = "\n".join(lines[first : first + _SHOWN_LINES])
    # stanc does not always end its last line.
    return re.split(r"(?:mingw32-|g)?make(?:\[\d+\])?: \*\*\*", shown)[0].rstrip()


def _choices(variable: str, *defaults: str) -> list[str]:
    return os.environ.get(variable, "").split()[:1] or list(defaults)
