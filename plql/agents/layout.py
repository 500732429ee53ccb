"""The table's layout, under a name that earlier docs gave it."""

from plql.yardsticks.layout import *  # noqa: F403
from plql.yardsticks.rows import *  # noqa: F403
from plql.yardsticks.states import *  # noqa: F403
