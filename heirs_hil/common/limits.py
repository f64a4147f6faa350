"""Size limits, well above real use, checked before anything is allocated."""

from heirs_hil.common._errors import InputError

TEXT_FILE_BYTES = 128 * 2**20
SETTINGS_FILE_BYTES = 2**20
ARRAY_FILE_BYTES = 2 * 2**30
ARRAY_ENTRIES = 2**27
SITES = 2**18
ANTENNAS = 1024
USERS = 256
TONES = 2**14
SLOTS = 10**6
SWEEP_TRIALS = 10**7


def check_size(what: str, size: int, limit: int, remedy: str = "use fewer") -> None:
    """Refuse a `size` above `limit`. `what` is a plural noun, such as "slots"."""
    if size > limit:
        raise InputError(f"{size:,} {what} exceed the limit of {limit:,}: {remedy}")
