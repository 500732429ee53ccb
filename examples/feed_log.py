"""Feed a log's drives to a service, as a simulator would: feed_log.py SERVICE LOG [CONFIG]"""

import sys
from collections.abc import Iterator

import numpy as np

import plql


def beams_taken(car: plql.Vehicle, drive) -> Iterator[tuple[str, str] | None]:
    """One for each sample. The car is told only what it asked for, and one tick later."""
    power_db, probes_db = None, {}
    for time_s, position_m, values in zip(
        drive.time_s, drive.position_m, drive.values, strict=True
    ):
        beam = car.tick(
            time_s, position_m, direction=drive.direction, power_db=power_db, probes_db=probes_db
        )
        channel_db = dict(zip(drive.beams, values.tolist(), strict=True))  # yours goes here
        power_db, probes_db = channel_db.get(beam), {b: channel_db.get(b) for b in car.to_probe}
        yield beam
    car.leave(power_db=power_db, probes_db=probes_db)


if __name__ == "__main__":
    service, log, config = [*sys.argv[1:], None][:3]
    with plql.connect(service) as enodeb:
        for drive in plql.load_drives(log, enodeb.radio_map, config=config):
            _, *beams = beams_taken(enodeb.join(), drive)  # the first sample is only measured
            ours_db = drive.values[np.arange(1, len(beams) + 1), [*map(drive.beams.index, beams)]]
            lost_db = np.median(drive.values[1:].max(axis=1) - ours_db)
            print(f"{drive.name}: {len(beams)} decisions, with a median loss of {lost_db:.2f} dB")
