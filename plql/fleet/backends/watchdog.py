"""Ray restarts a dead actor for ever, in silence. This says so, and gives up with the cause."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from plql.core.errors import PlqlError
from plql.fleet.backends import ray_private

STALL_S = 300.0
_COUNT_EVERY_S = 1.0
_WARN_EVERY_S = 20.0
_MAX_DEATHS = 5  # of one actor, with no progress in between
_log = logging.getLogger("plql")


class Watchdog:
    def __init__(self, actors: Mapping[str, list[Any]]) -> None:
        """The keys of `actors` are their roles, as messages name them."""
        self._actors = [(role, actor) for role, group in actors.items() for actor in group]
        self._reset(None)

    def _reset(self, progress: object) -> None:
        self._progress = progress
        self._progress_at = self._counted_at = self._warned_at = time.monotonic()
        self._earlier_restarts: dict[int, int] = {}  # of each actor, when this stall began
        self._warned_of_deaths = False

    def check(self, progress: object) -> None:
        """Warn or raise if the work has stalled. `progress` changes for as long as it has not."""
        if progress != self._progress:
            self._reset(progress)
            return
        now = time.monotonic()
        stalled_s = now - self._progress_at
        if now - self._counted_at > _COUNT_EVERY_S:
            self._counted_at = now
            self._count_deaths()
        if stalled_s > STALL_S:
            raise PlqlError(f"Ray's actors have made no progress for {STALL_S:.0f} s")
        if now - self._warned_at > _WARN_EVERY_S:
            self._warned_at = now
            _log.warning("Waiting for Ray's actors: no progress for %.0f s", stalled_s)

    def _count_deaths(self) -> None:
        for number, (role, actor) in enumerate(self._actors):
            restarts = ray_private.restarts(actor)
            deaths = restarts - self._earlier_restarts.setdefault(number, restarts)
            if deaths >= _MAX_DEATHS:
                raise PlqlError(
                    f"the process of {role} died {deaths} times in a row. "
                    f"{ray_private.last_death()}Check the memory, and your own agent; "
                    "--backend local shows a crash directly"
                )
            if deaths >= 2 and not self._warned_of_deaths:
                self._warned_of_deaths = True
                _log.warning("The process of %s keeps dying, and Ray keeps restarting it", role)
