"""Where the recipes, bench files, examples and templates are."""

from pathlib import Path

from soifit.support.errors import InputError, listing, suggest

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
    if Path(name).is_dir():
        raise InputError(
            f"{name}: is a folder, not a {kind}. The {kind} comes first: one of {listing(names)}."
        )
    raise InputError(
        f"{str(name)!r} is neither a {kind} of soifit nor a TOML file. {suggest(str(name), names)}"
    )


def edited_copy(name: str, folder: str) -> list[str]:
    """A warning if a shipped file is asked for by name, while `soifit init`'s copy of it here was edited."""
    copy = Path(folder, f"{name}.toml")
    if (
        name in shipped_names(folder)
        and copy.is_file()
        and copy.read_bytes() != (shipped(folder) / copy.name).read_bytes()
    ):
        return [f"{name} is soifit's own file, and {copy} differs from it. To use yours, give its path."]
    return []
