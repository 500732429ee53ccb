"""Whether what was read can be true, whatever the file's format.

To add a rule, write a function that yields a warning for each fault that it finds, and give it a
line in RULES. A warning names the cause, and the setting that mends it.
"""

from collections.abc import Callable, Iterable

from plql.logs.checks import choice, motion, power, stations
from plql.logs.checks.reading import Reading

# {the doubt that it raises: the rule}
RULES: dict[str, Callable[[Reading], Iterable[str]]] = {
    "no receiver measures such a power": power.receivable,
    "no link carries such a rate": power.likely_rates,
    "the levels do not use their range": power.uses_its_range,
    "the columns may not be beams": power.columns_in_order,
    "a cell's power never changes": power.frozen,
    "some values look like placeholders": power.placeholders,
    "the stations' names are no cells' ids": stations.are_ids,
    "a power may belong to another cell": stations.one_technology_a_value,
    "it mixes technologies": stations.one_technology,
    "some stations may be merged": stations.none_merged,
    "latitude and longitude may be swapped": motion.where_roads_are,
    "the vehicle does not move as vehicles do": motion.moves,
    "the position jumps": motion.does_not_jump,
    "one beam is heard at a time": choice.hears_several,
    "few zones offer a choice": choice.has_choices,
    "zones are shorter than the spacing of the samples": choice.zones_suit_spacing,
    "some names look alike": stations.spelt_one_way,
}


def doubts_about(reading: Reading) -> dict[str, list[str]]:
    """Run every rule, and return {doubt: its warnings} for the rules that found a fault."""
    found = {doubt: list(rule(reading)) for doubt, rule in RULES.items()}
    return {doubt: warnings for doubt, warnings in found.items() if warnings}
