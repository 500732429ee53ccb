"""Rules for what was measured."""

import re
from collections.abc import Iterator

import numpy as np

from plql.logs.checks.reading import Reading, subsample
from plql.logs.columns.names import normalised
from plql.logs.levels import outliers
from plql.road.radio_map import LEVELS

_MOST_DB = 300  # past this it is no power in any dB
# The most that a log's median power can be.
_STRONGEST_DBM = 0
_STRONGEST_RSRP_DBM = -25
_LOW_GBPS, _HIGH_GBPS = 1e-6, 1000.0  # a log's highest rate lies between these
_NEARLY_ALL = 0.9
_AT_ONCE = 2**20  # measurements, to bound the memory
_ENOUGH = 30  # measurements, for a pattern in them to be no accident


def receivable(reading: Reading) -> Iterator[str]:
    if not reading.in_db:
        return
    for file in reading.files:
        values = subsample(file.rows.value)
        values = values[values > -np.inf]
        if not len(values):
            continue
        column = file.rows.columns.sources[0].value
        name = normalised(column.name)
        usual = float(np.median(values))
        said = f"{file.name}: {column.name!r} is typically {usual:.4g} dB"
        # A name with "dB" but not "dBm" claims only a relative power.
        relative = reading.log.unit in ("db", "linear") or re.search(
            "db(?!m)|si?nr|gain|loss", name
        )
        absolute = reading.log.unit == "dbm" or re.search("dbm|rsrp|rssi", name)
        if -10 * _MOST_DB < usual < -_MOST_DB:
            yield f"{said}, which no receiver measures; for tenths of a dB, set log.scale = 0.1"
        elif np.mean(np.abs(values) > _MOST_DB) > 0.1:
            yield (
                f"{file.name}: values such as {values[np.abs(values).argmax()]:.4g} dB are no "
                "power; see log.unit, log.scale, log.missing, and with no header log.columns"
            )
        elif absolute and not relative and usual > _STRONGEST_DBM:
            yield (
                f"{said}, but a received power is negative. If it has lost its minus sign, set "
                "log.scale = -1. If it is 3GPP's report index, set log.offset = -157 for NR, or "
                'log.offset = -141 for LTE. If it is a relative power, set log.unit = "db"'
            )
        elif "rsrp" in name and not relative and usual > _STRONGEST_RSRP_DBM:
            yield (
                f"{said}, too strong for an RSRP; if it is the RSRQ, see log.value_column, and if "
                'it is a relative power, set log.unit = "db"'
            )


def likely_rates(reading: Reading) -> Iterator[str]:
    if not (reading.in_db or _LOW_GBPS < reading.value.max() < _HIGH_GBPS):
        yield f"the highest rate is {reading.value.max():.3g} Gbit/s; check log.unit"


def uses_its_range(reading: Reading) -> Iterator[str]:
    if not reading.in_db or len(reading.value) < _ENOUGH:
        return
    values = subsample(reading.value)
    floor_db, *_, ceiling_db = reading.radio_map.level_edges
    heard = values[values > -np.inf]
    low, high = np.percentile(heard, [1, 99]) if len(heard) else (floor_db, ceiling_db)
    advice = (
        f"it runs from about {low:.4g} to {high:.4g} dB. If that is right, set log.floor_db and "
        "log.ceiling_db to suit; if not, see log.unit, log.scale and log.offset"
    )
    # Of many narrow beams, only a few are ever above the floor.
    expected = min(1, 4 * reading.radio_map.zones / len(reading.radio_map.link_beam))
    if np.mean(values > ceiling_db) > _NEARLY_ALL:
        yield f"nearly all of the power lies above the ceiling of {ceiling_db:g} dB: {advice}"
    elif np.mean(values >= floor_db) < (1 - _NEARLY_ALL) * expected:
        yield f"nearly all of the power lies below the floor of {floor_db:g} dB: {advice}"
    elif high - low < (ceiling_db - floor_db) / (LEVELS - 1) or high - low < 1:
        yield f"the power hardly varies, so its levels say little: {advice}"


def columns_in_order(reading: Reading) -> Iterator[str]:
    """Beams take turns at being the strongest. Percentiles and ranks do not."""
    for file in reading.files:
        rows = file.rows
        sources = rows.columns.sources
        full = rows.first[:-1][rows.count == len(sources)]
        if len(sources) < 2 or len(full) < _ENOUGH or any(source.listed for source in sources):
            continue
        values = rows.value[subsample(full, 2000)[:, None] + np.arange(len(sources))]
        if (values[:, 1:] >= values[:, :-1]).all() or (values[:, 1:] <= values[:, :-1]).all():
            yield (
                f"{file.name}: the columns from {sources[0].value.name!r} on keep one order in "
                "every row, as ranks or percentiles do; to use one, set log.value_column"
            )


def frozen(reading: Reading) -> Iterator[str]:
    """A phone may go on listing a cell with the last value that it had."""
    radio_map = reading.radio_map
    count = len(reading.beams)
    low = np.full(count, np.inf)
    high = np.full(count, -np.inf)
    heard = np.zeros(count)
    for start in range(0, len(reading.beam), _AT_ONCE):
        beam = reading.beam[start : start + _AT_ONCE]
        value = reading.value[start : start + _AT_ONCE]
        np.minimum.at(low, beam, value)
        np.maximum.at(high, beam, value)
        heard += np.bincount(beam, minlength=count)
    often = heard >= _ENOUGH
    if not (reading.in_db and (often & (low < high)).any()):
        return
    zones = dict(zip(radio_map.beams(), np.bincount(radio_map.link_beam), strict=True))
    # A simulator may cut off all that is weak at one value.
    fixed = np.flatnonzero(often & (low == high) & (low > max(low.min(), radio_map.level_edges[0])))
    for number in fixed[:5]:
        station, beam = reading.beams[number]
        if zones[station, beam] < 3:
            continue
        if sum(name == station for name, _ in reading.beams) == 1:
            subject = f"station {station}"
            advice = f'to leave it out, set log.rename = {{ "{station}" = "" }}'
        else:
            subject = f"station {station}, beam {beam},"
            advice = "see log.missing"
        yield (
            f"{subject} is at {low[number]:g} dB all along {zones[station, beam]:,} zones, "
            f"so it is frozen or a placeholder; {advice}"
        )


def placeholders(reading: Reading) -> Iterator[str]:
    if not reading.in_db:
        return
    numbers = [f"{value:.12g}" for value in outliers(reading.value)]
    if numbers:
        powers = " and ".join(f"{number} dB" for number in numbers)
        verb = "lie" if len(numbers) > 1 else "lies"
        yield (
            f'{powers} {verb} far from all other values; if that means "no value", '
            f"set log.missing = [{', '.join(numbers)}]"
        )
