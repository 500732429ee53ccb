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
    if keys := settings.road.of_an_undriven_road:
        raise InputError(f"{', '.join(keys)}: only for a service with --online, and with no log")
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

    if settings.log.online and not settings.log.files:
        return _made_up(settings, fold)
    measured = measured_log(settings, like, for_replay=True, fold=fold, beside=beside)
    if like:
        return _with_drives_of(measured, like)
    radio_map = replace(measured.radio_map, recorded=measured.drives)
    held_out = _with_drives_of(measured.held_out, radio_map) if measured.held_out else None
    return replace(radio_map, held_out=held_out)


def _made_up(settings: Settings, fold: "Fold | None") -> RadioMap:
    """The street of an on-line run that has no log."""
    from plql.logs.made_up_street import NOTE, street_log

    if settings.pathloss.stations:
        raise InputError(
            "log.online needs recorded drives, which pathloss.* has none of: add --log"
        )
    log = str(as_files(street_log(settings.road.seed)))
    radio_map = load_recorded(settings.changed({"log.file": log}), fold=fold)
    return replace(radio_map, notes=np.array([NOTE]))


def _with_drives_of(measured: "Measured", like: RadioMap) -> RadioMap:
    """Put a log's drives on the map `like`. Beams that the map lacks are numbered after its own."""
    radio_map = measured.radio_map
    drives = measured.drives
    assert drives
    beams = {name: n for n, name in enumerate(dict.fromkeys(like.beams() + radio_map.beams()))}
    if len(beams) > MAX_BEAMS:
        raise InputError(f"the run and the log have more than {MAX_BEAMS:,} beams between them")
    numbers = np.array([beams[name] for name in radio_map.beams()], np.uint16)
    stations, names = np.array(list(beams)).T
    return like.with_drives(
        drives._replace(beam=numbers[drives.beam], serving=numbers[drives.serving]),
        station_names=stations,
        beam_names=names,
        rates_gbps=radio_map.rates_gbps,
        notes=radio_map.notes,
        fingerprint=radio_map.fingerprint,
    )


def load_levels(settings: Settings, like: RadioMap) -> RadioMap:
    """The map `like` with the log's levels. A link that the log never heard is blocked."""
    from plql.logs.measured import measured_road

    other = measured_road(settings, like)
    row_of_link = {link: row for row, link in enumerate(other.link_names())}
    blocked_row = len(row_of_link)  # appended below
    rows = [row_of_link.get(link, blocked_row) for link in like.link_names()]
    return replace(
        like,
        probabilities=np.vstack([other.probabilities, np.eye(LEVELS)[0]])[rows],
        samples=np.append(other.samples, 0)[rows],
        rates_gbps=other.rates_gbps,
        notes=other.notes,
        drives=other.drives,
        fingerprint=other.fingerprint,
        recorded=None,
        held_out=None,
    )


def as_files(log: Any) -> Any:
    """A log, or a list of them, with each data frame written to a file."""
    if isinstance(log, list | tuple):
        return [as_files(each) for each in log]
    if type(log).__name__ not in ("DataFrame", "LazyFrame") and not hasattr(log, "iloc"):
        return log
    from plql.logs.formats.data_frames import save_frame

    return save_frame(log)


def map_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Select from {"section.key": value} the settings that the map depends on."""
    sections = ("road.", "log.", "pathloss.", "channel.rates")
    return {key: values[key] for key in known_keys() if key in values and key.startswith(sections)}
