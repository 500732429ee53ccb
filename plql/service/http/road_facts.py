"""What a client of HTTP is told of the road, and how many ticks it may send at once."""

import numpy as np

from plql.road.radio_map import RadioMap
from plql.service.http.bodies import MAX_TICKS, BeamSpan, Corner, Road
from plql.service.vehicles.connection import Connection

# So that a request takes under a second. A tick with power or coordinates costs several times
# as much as another, and the answer to one with power may list every beam.
MAX_COSTLY_TICKS = 1000
_MAX_BEAMS_PER_ANSWER = 250_000


def road_of(connection: Connection) -> Road:
    radio_map = connection.radio_map
    takes_power = connection.takes_power
    spans = _beam_spans(radio_map)
    route = None
    if radio_map.position_kind == "latitude":
        route = [Corner(latitude=north, longitude=east) for north, east in radio_map.axis.tolist()]
    max_ticks = MAX_TICKS
    if takes_power:
        max_ticks = min(MAX_COSTLY_TICKS, _MAX_BEAMS_PER_ANSWER // len(spans))
    return Road(
        start_m=radio_map.position_m(0),
        end_m=radio_map.position_m(radio_map.zones),
        zone_m=radio_map.zone_m,
        beams=spans,
        route=route,
        takes_power=takes_power,
        takes_probes=takes_power or bool(connection._session.probes),
        takes_coordinates=route is not None,
        max_ticks=max_ticks,
        max_ticks_with_coordinates=min(max_ticks, MAX_COSTLY_TICKS) if route else 0,
    )


def _beam_spans(radio_map: RadioMap) -> list[BeamSpan]:
    beams = radio_map.beams()
    first_zone = np.full(len(beams), radio_map.zones)
    last_zone = np.zeros(len(beams), int)
    np.minimum.at(first_zone, radio_map.link_beam, radio_map.link_zone)
    np.maximum.at(last_zone, radio_map.link_beam, radio_map.link_zone)
    edges_m = radio_map.position_m(np.column_stack([first_zone, last_zone + 1])).tolist()
    return [  # beam 0 stands for no beam
        BeamSpan(station=station, beam=beam, from_m=from_m, to_m=to_m)
        for (station, beam), (from_m, to_m) in zip(beams[1:], edges_m[1:], strict=True)
    ]
