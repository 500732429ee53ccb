"""How large a log may be. Each reader asks before it unpacks anything."""

import math

from plql.core.errors import InputError
from plql.core.machine import spare_bytes

MAX_BYTES = 2 * 10**9  # of what is read, unpacked
MAX_MEASUREMENTS = 100_000_000
_ROW_BYTES, _VALUE_BYTES = 250, 35  # about the most that each takes on its way to a map
# Measurements never pack this well. Below that much memory, nobody minds.
_MOST_PACKED, _HARMLESS_BYTES = 500, 5 * 10**8


class TooLarge(InputError):
    def __init__(self, what: str) -> None:
        super().__init__(f"holds {what}: thin it out, or take a shorter stretch")


def check_size(
    *, unpacked: float = 0, rows: float = 0, values: float = 0, packed: float = math.inf
) -> None:
    """`unpacked` are the bytes that will be held at once, and `packed` those of their file."""
    needed = unpacked + rows * _ROW_BYTES + values * _VALUE_BYTES
    if unpacked > MAX_BYTES:
        raise TooLarge(f"more than {MAX_BYTES / 1e9:g} GB when unpacked, the limit")
    if max(rows, values) > MAX_MEASUREMENTS:
        raise TooLarge(f"more than {MAX_MEASUREMENTS:,} measurements, the limit")
    if needed > _HARMLESS_BYTES and max(unpacked, rows) > _MOST_PACKED * packed:
        raise TooLarge(f"more than {_MOST_PACKED} times its own size when unpacked, the limit")
    if needed > _HARMLESS_BYTES / 10 and needed > (spare := spare_bytes()):
        raise TooLarge(
            f"more than can be read in the {spare / 1e9:.1f} GB of free memory, the limit"
        )
