"""Measurements and traced paths that were made with other tools."""

from heirs_hil.importing._capture_import import import_capture
from heirs_hil.importing._sionna_paths import import_sionna_paths

__all__ = ["import_capture", "import_sionna_paths"]
