"""The table's layout, under a name that earlier docs gave it."""

from plql.yardsticks.layout import *  # noqa: F403
