"""The shipped studies."""

import shutil
import tomllib
from pathlib import Path

from stancheck.errors import InputError, suggestion


def _home() -> Path:
    """Inside the package in a wheel, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_studies" if (package / "_studies").is_dir() else package.parents[1] / "stan"


def studies() -> dict[str, str]:
    """The title of each, by name."""
    configs = sorted(_home().glob("*/checks.toml"))
    return {c.parent.name: tomllib.loads(c.read_text("utf-8")).get("title", "") for c in configs}


def copy_study(name: str, folder: Path) -> None:
    if name not in studies():
        raise InputError(f"There is no study '{name}'. {suggestion(name, studies())}")
    files = [path for path in (_home() / name).iterdir() if path.is_file()]
    if taken := [path.name for path in files if (folder / path.name).exists()]:
        raise InputError(f"{folder} already has {', '.join(sorted(taken))}. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in files:
            shutil.copyfile(path, folder / path.name)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Name another folder."
        ) from None
