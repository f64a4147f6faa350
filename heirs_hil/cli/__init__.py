"""The `heirs` command. Each command imports what it needs only when it runs, so that help is instant."""

from heirs_hil.cli._app import main

__all__ = ["main"]
