"""Simulated vehicles under a running service."""

from typing import Any

import numpy as np

from plql.app.api.inputs import Logs, Overrides, gather, warn_of
from plql.core.config import Settings, StrPath, validate
from plql.core.errors import InputError
from plql.core.interrupts import raise_if_stopped, stop_requests
from plql.fleet.runs.training_loop import Progress
from plql.logs.loading import load_map, map_values
from plql.road.coverage import Coverage
from plql.road.draws import trip_keys
from plql.road.locator import Locator
from plql.road.simulated.trip import Road, build_road
from plql.road.steppers.on_map import MapStepper
from plql.service.vehicles.connection import connect
from plql.service.vehicles.vehicle import Vehicle


def drive(
    service: StrPath,
    *,
    learners: int = 10,
    transitions: int = 100_000,
    seed: int | None = None,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Drive simulated vehicles under a running service.

    Args:
        service: its folder, or its key file.
        learners, transitions: how many vehicles, and how many reports in all.
        seed: picks the trips. Default: new ones each time.
        config, overrides, log: another road or other settings than the service's.
        progress: called now and then with the transitions driven and those asked for.

    Returns:
        `learners`, `transitions`, and the `rate_gbps` that they got.
    """
    counts = {"run.learners": learners, "run.transitions": transitions, "run.seed": seed}
    values = gather(config, overrides, {"log.file": log} | counts)
    if validate(values).run.learners == "all":
        raise InputError("--learners: give a number")
    with connect(service) as connection, stop_requests():
        if connection.takes_power:
            raise InputError(
                "this service takes power, so it cannot be driven on a map: feed it a log, as "
                "examples/feed_log.py does"
            )
        session = connection._session
        served = validate(session.sender.info.settings)
        settings = served.changed(values)
        radio_map = load_map(settings) if map_values(values) else connection.radio_map
        radio_map.require_levels()
        warn_of(radio_map)
        road = build_road(radio_map, settings)
        locator = Locator(radio_map)
        _check_reach(road, settings, session.road, served)
        # Unseeded by default, so that two programs do not drive the same trips.
        rng = np.random.default_rng(None if seed is None else trip_keys(seed, "drive", 1))
        fleet = [
            (MapStepper(road), connection.join(seed=int(rng.integers(2**63))))
            for _ in range(learners)
        ]
        total_gbit = 0.0
        total_s = 0.0
        for count in range(transitions):
            if progress and count % 1000 == 0:
                progress(count, transitions)
            raise_if_stopped(f"interrupted after {count:,} transitions, which are all saved")
            stepper, vehicle = fleet[count % learners]
            if not stepper.on_road:
                stepper.enter(rng.integers(2**64, dtype=np.uint64))
            data_gbit, duration_s = _epoch(
                stepper, vehicle, road.coverage, locator, probing=bool(session.probes)
            )
            total_gbit += data_gbit
            total_s += duration_s
    return {
        "learners": learners,
        "transitions": transitions,
        "rate_gbps": float(total_gbit / total_s),
        "nominal_rates": radio_map.nominal_rates,
    }


def _check_reach(road: Road, settings: Settings, served_road: Road, served: Settings) -> None:
    """Raise if these vehicles get further in one epoch than the service's table allows for."""

    def pace(of: Settings) -> str:
        return f"{of.traffic.speed_mps:g} m/s, with handovers of {of.network.handover_s:g} s"

    if road.coverage.reach > served_road.coverage.reach:
        raise InputError(
            f"these vehicles are too fast for the service: they drive at {pace(settings)}, and its "
            f"table is for {pace(served)}. Drive slower, or serve with that traffic.speed_mps and "
            "network.handover_s"
        )


def _epoch(
    stepper: MapStepper, vehicle: Vehicle, coverage: Coverage, locator: Locator, probing: bool
) -> tuple[float, float]:
    """Decide, drive and report once. Returns the data in Gbit and the time in seconds."""
    beams = locator.beams
    first_centre_m = locator.ends_m[0] + coverage.zone_m / 2
    probes = None
    if probing:
        _, info = stepper.look()
        probes = {beams[n]: int(info["probes"][n]) for n in np.flatnonzero(stepper.mask)}
    zone, direction, speed_mps, beam, level = stepper.state.tolist()
    position_m = first_centre_m + zone * coverage.zone_m
    speed_mps += coverage.speed_shift_mps
    chosen = vehicle.decide(position_m, speed_mps, direction, beams[beam], level, probes)
    if chosen not in beams or not stepper.mask[locator.number(chosen)]:
        raise InputError(f"the service chose {chosen}, which does not cover that zone of this road")

    before = stepper.totals
    stepper.take(locator.number(chosen))
    after = stepper.totals
    data_gbit = after.data_gbit - before.data_gbit
    duration_s = after.time_s - before.time_s

    zone, _, speed_mps, _, level = stepper.state.tolist()
    end_m = first_centre_m + zone * coverage.zone_m if stepper.on_road else None
    vehicle.report(data_gbit, duration_s, level, end_m, speed_mps + coverage.speed_shift_mps)
    return data_gbit, duration_s
