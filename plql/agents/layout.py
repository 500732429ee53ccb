"""The table's layout, under a name that earlier docs gave it."""

from plql.qtable.layout import *  # noqa: F403
from plql.qtable.rows import *  # noqa: F403
from plql.qtable.states import *  # noqa: F403
