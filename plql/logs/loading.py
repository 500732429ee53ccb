"""The radio map that the settings ask for. Sources are imported late: some are slow to load."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from plql.core.config import Settings, known_keys
from plql.core.errors import InputError
from plql.road.radio_map import LEVELS, MAX_BEAMS, RadioMap
from plql.road.simulated.generator import paper_road

if TYPE_CHECKING:
    from plql.logs.holdout import Fold
    from plql.logs.measured import Measured


def load_map(settings: Settings) -> RadioMap:
    if settings.log.replay:
        return load_recorded(settings)
    if settings.log.files:
        from plql.logs.measured import measured_road

        return measured_road(settings)
    if settings.pathloss.stations:
        from plql.road.simulated.path_loss import path_loss_road

        return path_loss_road(settings)
    return paper_road(settings)


def load_recorded(
    settings: Settings,
    like: RadioMap | None = None,
    *,
    fold: "Fold | None" = None,
    beside: Sequence[RadioMap] = (),
) -> RadioMap:
    """A map with the log's drives. With `like` it is that map, plus the beams that it lacks."""
    from plql.logs.measured import measured_log

    measured = measured_log(settings, like, for_replay=True, fold=fold, beside=beside)
    if like:
        return _on(like, measured)
    radio_map = replace(measured.radio_map, recorded=measured.drives)
    return replace(radio_map, held_out=measured.held_out and _on(radio_map, measured.held_out))


def _on(like: RadioMap, measured: "Measured") -> RadioMap:
    radio_map, drives = measured.radio_map, measured.drives
    assert drives
    beams = {name: n for n, name in enumerate(dict.fromkeys(like.beams() + radio_map.beams()))}
    if len(beams) > MAX_BEAMS:
        raise InputError(f"the run and the log have more than {MAX_BEAMS:,} beams between them")
    numbers = np.array([beams[name] for name in radio_map.beams()], np.uint16)
    stations, names = np.array([*beams]).T
    return like.with_drives(
        drives._replace(beam=numbers[drives.beam], serving=numbers[drives.serving]),
        station_names=stations,
        beam_names=names,
        rates_gbps=radio_map.rates_gbps,
        notes=radio_map.notes,
    )


def load_levels(settings: Settings, like: RadioMap) -> RadioMap:
    """`like` with the log's levels. Where the log never heard one of its links, that is blocked."""
    from plql.logs.measured import measured_road

    other = measured_road(settings, like)
    row = {link: row for row, link in enumerate(other.link_names())}
    rows = [row.get(link, len(row)) for link in like.link_names()]
    return replace(
        like,
        probabilities=np.vstack([other.probabilities, np.eye(LEVELS)[0]])[rows],
        samples=np.append(other.samples, 0)[rows],
        rates_gbps=other.rates_gbps,
        notes=other.notes,
        drives=other.drives,
        recorded=None,
        held_out=None,
    )


def as_files(log: Any) -> Any:
    """A log, or a list of them, with each data frame written to a file."""
    if isinstance(log, list | tuple):
        return [as_files(each) for each in log]
    if type(log).__name__ not in ("DataFrame", "LazyFrame") and not hasattr(log, "iloc"):
        return log
    from plql.logs.formats.data_frames import saved

    return saved(log)


def map_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of {"section.key": value} that the map depends on."""
    sections = ("road.", "log.", "pathloss.", "channel.rates")
    return {key: values[key] for key in known_keys() if key in values and key.startswith(sections)}
