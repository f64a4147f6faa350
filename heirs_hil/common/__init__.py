"""What every package needs: errors, types, limits, plug-ins and guards. It loads no heavy library."""

from heirs_hil.common._errors import (
    DeviceError,
    HeirsError,
    HeirsWarning,
    InputError,
    noted_warnings,
    require,
    warn,
)
from heirs_hil.common._input_guard import (
    check_replaceable,
    forget_input,
    guarded,
    is_input,
    note_input,
    note_output,
)
from heirs_hil.common._phrases import abridge, describe_tones, suggest
from heirs_hil.common._plugins import load_plugin, plugin_names
from heirs_hil.common._signals import exit_on_signals, interrupts_unwrapped, signals_deferred
from heirs_hil.common._types import Array, PathLike, Progress, Source, no_progress

__all__ = [
    "Array",
    "DeviceError",
    "HeirsError",
    "HeirsWarning",
    "InputError",
    "PathLike",
    "Progress",
    "Source",
    "abridge",
    "check_replaceable",
    "describe_tones",
    "exit_on_signals",
    "forget_input",
    "guarded",
    "interrupts_unwrapped",
    "is_input",
    "load_plugin",
    "no_progress",
    "note_input",
    "note_output",
    "noted_warnings",
    "plugin_names",
    "require",
    "signals_deferred",
    "suggest",
    "warn",
]
