"""The [bench] table: which devices play the surface and the radios."""

from typing import Annotated

from heirs_hil._files.settings import AnyCase, Section


class BenchSection(Section):
    """The devices."""

    backend: Annotated[str, AnyCase] = "simulated"
    """The back-end, by its name in the entry-point group `heirs_hil.benches`."""
