"""Captures from measurements that were made with other tools."""

from heirs_hil.importing._capture_import import import_capture

__all__ = ["import_capture"]
