"""Ray restarts a dead actor for ever, in silence. This says so, and gives up with the cause."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from plql.core.errors import PlqlError
from plql.fleet.backends import ray_private

STALL_S = 300.0
_ASK_EVERY_S, _TELL_EVERY_S = 1.0, 20.0
_MOST_DEATHS = 5  # of one actor, with no progress in between
_log = logging.getLogger("plql")


class Watchdog:
    def __init__(self, actors: Mapping[str, list[Any]]) -> None:
        self._actors = [(role, actor) for role, each in actors.items() for actor in each]
        self._restart(None)

    def _restart(self, progress: object) -> None:
        self._progress, self._first, self._told = progress, dict[int, int](), False
        self._since = self._asked_at = self._told_at = time.monotonic()

    def check(self, progress: object) -> None:
        """`progress` is anything that changes while the work goes on."""
        if progress != self._progress:
            return self._restart(progress)
        now = time.monotonic()
        if now - self._asked_at > _ASK_EVERY_S:
            self._asked_at = now
            self._count_deaths()
        if now - self._since > STALL_S:
            raise PlqlError(f"Ray's actors have made no progress for {STALL_S:.0f} s")
        if now - self._told_at > _TELL_EVERY_S:
            self._told_at = now
            _log.warning("Waiting for Ray's actors: no progress for %.0f s", now - self._since)

    def _count_deaths(self) -> None:
        for number, (role, actor) in enumerate(self._actors):
            restarts = ray_private.restarts(actor)
            deaths = restarts - self._first.setdefault(number, restarts)
            if deaths >= _MOST_DEATHS:
                raise PlqlError(
                    f"the process of {role} died {deaths} times in a row. "
                    f"{ray_private.last_death()}Check the memory, and your own agent; "
                    "--backend local shows a crash directly"
                )
            if deaths >= 2 and not self._told:
                self._told = True
                _log.warning("The process of %s keeps dying, and Ray keeps restarting it", role)
