"""Parallel Q-learning for beam association on mmWave roads. docs/api.md lists what is public."""

import lazy_loader

from plql import aliases

__version__ = "0.2.0"

# The names of __init__.pyi, imported on first use so that `--help` and the actors do not wait.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

aliases.install()
