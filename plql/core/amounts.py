"""Counts, lists and rates in words."""

from collections.abc import Iterable

NOMINAL = (
    "Rates are nominal: the log measured power, and each level of power is given a rate by "
    "channel.rates_gbps. They are not throughput."
)


def counted(number: float, noun: str) -> str:
    """A number with its noun, in the singular or the plural.

    >>> counted(1, "vehicle"), counted(1200, "vehicle")
    ('1 vehicle', '1,200 vehicles')
    """
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[str], most: int) -> str:
    """The first `most` items, with dots for any others."""
    shown = list(items)
    return ", ".join(shown if len(shown) <= most else [*shown[:most], "..."])


def rate_unit(rate_gbps: float, nominal: bool = False) -> tuple[str, int]:
    """The unit that suits a rate, and how many of that unit make a Gbit/s."""
    unit, scale = ("Gbit/s", 1) if rate_gbps >= 1 else ("Mbit/s", 1000)
    if nominal:
        unit = f"nominal {unit}"
    return unit, scale


def with_interval(
    value: float | None, ci95: float | None, digits: int, scale: float = 1, sign: str = ""
) -> str:
    """A value with the half-width of its 95% interval, both multiplied by `scale`.

    >>> with_interval(0.25, 0.01, 2, sign="+"), with_interval(3, None, 1)
    ('+0.25 ±0.01', '3.0')
    """
    if value is None:
        return ""
    interval = "" if ci95 is None else f" ±{ci95 * scale:.{digits}f}"
    return f"{value * scale:{sign}.{digits}f}{interval}"
