"""The ways in which a command ends early, each with its exit code."""

from collections.abc import Iterator
from contextlib import contextmanager


class PlqlError(Exception):
    """The job failed for a reason that the message explains."""

    exit_code = 1


class InputError(PlqlError, ValueError):
    """A setting or a file is wrong. Each of `problems` names a cause and what to do."""

    exit_code = 2

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class UserCodeError(PlqlError):
    """A user's agent or policy raised an error. The message holds their traceback."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped the job, after it had saved its work."""

    exit_code = 130


@contextmanager
def collecting(problems: list[str]) -> Iterator[None]:
    """Add the block's InputError to `problems` and go on, so that all can be named at once."""
    try:
        yield
    except InputError as error:
        problems += [problem for problem in error.problems if problem not in problems]


@contextmanager
def about(source: object) -> Iterator[None]:
    """Begin each problem that is found in the block with `source`, such as a file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{source}: {problem}" for problem in error.problems)) from None
