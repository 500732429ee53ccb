"""The same vehicles, for simulators that speak HTTP."""
