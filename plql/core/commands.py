"""The commands that messages suggest."""

import shlex


def command(*words: object) -> str:
    """A plql command that can be pasted into a shell.

    >>> command("status", "my runs/live")
    "plql status 'my runs/live'"
    """
    return shlex.join(["plql", *map(str, words)])
