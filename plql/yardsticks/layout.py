"""The table's layout, under a name that earlier docs gave it."""

from plql.qtable.layout import *  # noqa: F403
