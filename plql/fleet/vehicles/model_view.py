"""How a vehicle reads the model: in shared memory, or in a copy that the eNodeB updates."""

from collections.abc import Callable, Iterable

import numpy as np

from plql.fleet.enodeb.store import SharedStore, StoreAddress
from plql.fleet.messages import Changes


class ModelView:
    """`model` has the published arrays, and `applied` says how many updates they hold."""

    def __init__(
        self, address: StoreAddress, names: Iterable[str], fetch_whole: Callable[[], Changes]
    ) -> None:
        self.serial: int | None = None  # None: the model is read in place
        try:
            # The committed copy: it is never rolled back, and its cache lines change less often.
            state = SharedStore(address).committed
            self.model = {name: state[name] for name in names}
            self.applied = state["applied"]
        except (FileNotFoundError, PermissionError):
            whole = fetch_whole()
            self.model = {name: change.values.copy() for name, change in whole.arrays.items()}
            self.applied = np.array(whole.applied)
            self.serial = whole.serial

    def take(self, changes: Changes | None) -> None:
        if changes and self.serial is not None and changes.serial >= self.serial:
            for name, change in changes.arrays.items():
                self.model[name][change.where] = change.values
            self.serial = changes.serial
            self.applied[()] = changes.applied
