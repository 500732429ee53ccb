"""How a vehicle reads the table: in shared memory, or in a copy that the eNodeB updates."""

from collections.abc import Callable

import numpy as np

from plql.fleet.enodeb.store import SharedStore, StoreAddress
from plql.fleet.messages import Changes


class TableView:
    def __init__(self, address: StoreAddress, fetch_whole: Callable[[], Changes]) -> None:
        self.serial: int | None = None  # None: the table is read in place
        try:
            # The committed copy: it is never rolled back, and its cache lines change less often.
            state = SharedStore(address).committed
            self.q, self.applied = state["q"], state["applied"]
        except (FileNotFoundError, PermissionError):
            whole = fetch_whole()
            self.q, self.applied = whole.values.copy(), np.array(whole.applied)
            self.serial = whole.serial

    def take(self, changes: Changes | None) -> None:
        if changes and self.serial is not None and changes.serial >= self.serial:
            self.q[changes.cells] = changes.values
            self.serial, self.applied[()] = changes.serial, changes.applied
