"""How large a log may be. Each reader asks before it unpacks anything."""

import math

from plql.core.errors import InputError
from plql.core.machine import spare_bytes

MAX_BYTES = 2 * 10**9  # of what is read, unpacked
MAX_MEASUREMENTS = 100_000_000
# About the most memory that a row and a value take on their way to a map.
_ROW_BYTES = 250
_VALUE_BYTES = 35
_MOST_COMPRESSION = 500  # real measurements never compress this well
_HARMLESS_BYTES = 5 * 10**8  # a log that needs less memory may be compressed to any degree


class TooLarge(InputError):
    def __init__(self, what: str) -> None:
        super().__init__(f"holds {what}: thin it out, or take a shorter stretch")


def check_size(
    *, unpacked: float = 0, rows: float = 0, values: float = 0, packed: float = math.inf
) -> None:
    """Raise `TooLarge` if a log is past a limit.

    `unpacked` is the number of bytes that will be held at once, and `packed` the size of the file.
    """
    needed = unpacked + rows * _ROW_BYTES + values * _VALUE_BYTES
    if unpacked > MAX_BYTES:
        raise TooLarge(f"more than {MAX_BYTES / 1e9:g} GB when unpacked, the limit")
    if max(rows, values) > MAX_MEASUREMENTS:
        raise TooLarge(f"more than {MAX_MEASUREMENTS:,} measurements, the limit")
    if needed > _HARMLESS_BYTES and max(unpacked, rows) > _MOST_COMPRESSION * packed:
        raise TooLarge(f"more than {_MOST_COMPRESSION} times its own size when unpacked, the limit")
    if needed <= _HARMLESS_BYTES / 10:
        return
    spare = spare_bytes()
    if needed > spare:
        raise TooLarge(
            f"more than can be read in the {spare / 1e9:.1f} GB of free memory, the limit"
        )
