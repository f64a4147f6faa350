"""Find back-ends and methods by name among the installed entry points."""

from importlib.metadata import entry_points
from typing import Any

from heirs_hil.common._errors import HeirsError, InputError
from heirs_hil.common._phrases import suggest


def plugin_names(group: str) -> tuple[str, ...]:
    """The names registered in the entry-point group `heirs_hil.<group>`, in lower case."""
    return tuple(sorted({name.lower() for name in entry_points(group=f"heirs_hil.{group}").names}))


def load_plugin(group: str, name: str, noun: str, built_in: tuple[str, ...] = ()) -> Any:
    """The object registered as `name`, in any letter case.

    If there is none, the error message uses `noun` and suggests one of the names, including `built_in`.
    """
    points = entry_points(group=f"heirs_hil.{group}")
    found = {point.value: point for point in points if point.name.casefold() == name.casefold()}
    if not found:
        raise InputError(
            f"there is no {noun} named '{name}': {suggest(name.lower(), built_in + plugin_names(group))}"
        )
    if len(found) > 1:
        raise InputError(
            f"the {noun} '{name}' is offered by {' and '.join(found)}: uninstall one of these packages"
        )
    try:
        return found.popitem()[1].load()
    except HeirsError:
        raise
    except (ImportError, AttributeError) as error:
        raise HeirsError(f"the {noun} '{name}' failed to load ({error}): reinstall its package") from error
