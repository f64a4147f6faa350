"""The check that every stored format makes of its version."""

from heirs_hil.common import InputError


def check_version(name: object, found: object, newest: int) -> None:
    """Refuse the file `name` if its format version is not one of 1 to `newest`."""
    if isinstance(found, bool) or not isinstance(found, int | float) or found % 1 != 0 or found < 1:
        raise InputError(f"{name}: format_version {found!r} is not a version: set it to {newest}")
    if found > newest:
        raise InputError(
            f"{name} has format version {int(found)}, newer than the {newest} that this release reads: "
            "upgrade heirs-hil"
        )
