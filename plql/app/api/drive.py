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
from plql.road.stepper import VehicleStepper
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
                "this service's run learned from drives, so it cannot be driven on a map: feed it "
                "a log, as examples/feed_log.py does"
            )
        session = connection._session
        served = validate(session.sender.info.settings)
        settings = served.changed(values)
        radio_map = load_map(settings) if map_values(values) else connection.radio_map
        radio_map.require_levels()
        warn_of(radio_map)
        road, locator = build_road(radio_map, settings), Locator(radio_map)
        _check_reach(road, settings, session.road, served)
        # Unseeded by default, so that two programs do not drive the same trips.
        rng = np.random.default_rng(None if seed is None else trip_keys(seed, "drive", 1))
        fleet = [
            (VehicleStepper(road), connection.join(seed=int(rng.integers(2**63))))
            for _ in range(learners)
        ]
        totals = np.zeros(2)
        for count in range(transitions):
            if progress and count % 1000 == 0:
                progress(count, transitions)
            raise_if_stopped(f"interrupted after {count:,} transitions, which are all saved")
            stepper, vehicle = fleet[count % learners]
            if not stepper.on_road:
                stepper.enter(rng.integers(2**64, dtype=np.uint64))
            totals += _epoch(stepper, vehicle, road.coverage, locator, bool(session.probes))
    rate = {"rate_gbps": float(totals[0] / totals[1]), "nominal_rates": radio_map.nominal_rates}
    return {"learners": learners, "transitions": transitions} | rate


def _check_reach(road: Road, settings: Settings, theirs: Road, served: Settings) -> None:
    if road.coverage.reach > theirs.coverage.reach:
        ours, known = (
            f"{s.traffic.speed_mps:g} m/s, with handovers of {s.network.handover_s:g} s"
            for s in (settings, served)
        )
        raise InputError(
            f"these vehicles are too fast for the service: they drive at {ours}, and its table is "
            f"for {known}. Drive slower, or serve with that traffic.speed_mps and "
            "network.handover_s"
        )


def _epoch(
    stepper: VehicleStepper, vehicle: Vehicle, coverage: Coverage, locator: Locator, probing: bool
) -> np.ndarray:
    """Decide, drive and report. Returns the data and the time."""
    first_m, beams, probes = locator.ends_m[0] + coverage.zone_m / 2, locator.beams, None
    zone, direction, speed_mps, beam, level = stepper.state.tolist()
    if probing:
        levels = stepper.look()[1]["probes"]
        probes = {beams[n]: int(levels[n]) for n in np.flatnonzero(stepper.mask)}
    motion = first_m + zone * coverage.zone_m, speed_mps + coverage.speed_shift_mps, direction
    told = vehicle.decide(*motion, beams[beam], level, probes)
    if told not in beams or not stepper.mask[locator.number(told)]:
        raise InputError(f"the service chose {told}, which does not cover that zone of this road")
    before = stepper.sums[:2].copy()
    stepper.take(locator.number(told))
    data_gbit, duration_s = outcome = stepper.sums[:2] - before
    zone, _, speed_mps, _, level = stepper.state.tolist()
    position_m = first_m + zone * coverage.zone_m if stepper.on_road else None
    vehicle.report(data_gbit, duration_s, level, position_m, speed_mps + coverage.speed_shift_mps)
    return outcome
