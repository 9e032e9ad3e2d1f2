"""Where the recipes, bench files, examples and templates are."""

from pathlib import Path

from soifit.support.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parent.parent


def shipped(folder: str) -> Path:
    """A folder of the repository's root: in a checkout it is there, in a wheel inside the package."""
    checkout = (_PACKAGE.parent / "pyproject.toml").exists() and not (_PACKAGE / "shipped").exists()
    return (_PACKAGE.parent if checkout else _PACKAGE / "shipped") / folder


def shipped_names(folder: str) -> list[str]:
    """The names of the TOML files shipped in a folder."""
    return sorted(path.stem for path in shipped(folder).glob("*.toml"))


def find_toml(name: str | Path, folder: str, kind: str) -> Path:
    """The shipped file called ``name``, or else the user's file at that path."""
    names = shipped_names(folder)
    if isinstance(name, str) and name in names:
        return shipped(folder) / f"{name}.toml"
    if Path(name).is_file():
        return Path(name)
    raise InputError(
        f"{str(name)!r} is neither a {kind} of soifit nor a TOML file. {suggest(str(name), names)}"
    )
