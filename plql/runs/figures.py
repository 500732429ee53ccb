"""The figures' style, under a name that earlier docs gave it."""

from plql.figures.style import *  # noqa: F403
