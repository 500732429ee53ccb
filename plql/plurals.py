"""Counts in words."""


def counted(number: float, noun: str) -> str:
    """
    >>> counted(1, "vehicle"), counted(1200, "vehicle")
    ('1 vehicle', '1,200 vehicles')
    """
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"
