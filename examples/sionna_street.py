"""Sionna RT traces drives past four 28 GHz stations; plql trains on some and replays the others.

Needs the `sionna` extra and, without a GPU, LLVM. The street is an avenue of Sionna's Paris scene.
Paths are direct or reflect up to twice. Nothing diffracts, so shadows are harder than real ones.
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

import mitsuba as mi
import numpy as np
import polars as pl
from sionna import rt

ORIGIN_M, HEADING_RAD, LENGTH_M = (60.3, 63.9, 0.0), np.radians(9.6), 200
STATIONS_M = [(25, 10, 4), (75, -10, 4), (125, 10, 4), (175, -10, 4)]  # along, to the left, up
LANES_M = np.array([-5.25, 5.25, -1.75, 1.75])  # to the left; traffic keeps right
SIZES_M = np.array([(4.4, 1.8, 1.5), (6.0, 2.0, 2.6), (12.0, 2.5, 3.2)])  # car, van, bus
SHARES = 0.6, 0.25, 0.15
STEP_S, HEADWAY_S, ANTENNA_M, BEAMS, POWER_DBM = 0.1, 2.0, 1.6, 16, 10
FLOOR_DBM = -174 + 86 + 9  # an SNR of 0 dB: thermal noise in 400 MHz, and a 9 dB noise figure
CEILING_DBM = FLOOR_DBM + 27  # nine levels of 3 dB, each worth about one more bit/s/Hz
ZONE_M = 2.5  # beams are narrow, so as short as two samples allow
HERE = Path(__file__).absolute().parent
CONFIGS = HERE / "configs" if (HERE / "configs").is_dir() else HERE.parent / "configs"


def to_scene(street_m: np.ndarray | tuple[float, ...]) -> np.ndarray:
    cos, sin = np.cos(HEADING_RAD), np.sin(HEADING_RAD)
    return street_m @ np.array([(cos, sin, 0), (-sin, cos, 0), (0, 0, 1)]) + ORIGIN_M


def build_scene(vehicles: int) -> tuple[rt.Scene, np.ndarray]:
    """The street with its stations and traffic, and the vertices of a car of unit size."""
    scene = rt.load_scene(rt.scene.etoile)
    scene.frequency = 28e9
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=BEAMS, pattern="tr38901", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for n, place_m in enumerate(STATIONS_M):
        # Each faces across the street and fades along it, so that none can serve a whole drive.
        target_m = to_scene((place_m[0], 0, ANTENNA_M)).tolist()
        scene.add(rt.Transmitter(f"station{n}", to_scene(place_m).tolist(), look_at=target_m))
    # All vehicles are one mesh, because each object that moves makes Mitsuba rebuild the scene.
    car = rt.load_mesh(rt.scene.low_poly_car)
    car_m = car.vertex_positions_buffer().numpy().reshape(-1, 3)
    faces = car.faces_buffer().numpy() + len(car_m) * np.arange(vehicles)[:, None]
    mesh = mi.Mesh("traffic", vehicles * len(car_m), faces.size // 3)
    parts = mi.traverse(mesh)
    parts["faces"], parts["vertex_positions"] = faces.ravel(), np.tile(car_m.ravel(), vehicles)
    parts.update()
    metal = rt.ITURadioMaterial("bodywork", "metal", thickness=0.01)
    scene.edit(add=rt.SceneObject(mesh, "traffic", radio_material=metal))
    return scene, (car_m - car_m.min(axis=0)) / np.ptp(car_m, axis=0) - (0.5, 0.5, 0)


def measure_dbm(scene: rt.Scene, solver: rt.PathSolver, antennas_m: np.ndarray) -> np.ndarray:
    """The power at each antenna, from each station, in each beam of a DFT codebook."""
    for name in list(scene.receivers):
        scene.remove(name)
    for n, place_m in enumerate(antennas_m):
        scene.add(rt.Receiver(f"car{n}", place_m.tolist()))
    paths = solver(
        scene, max_depth=2, samples_per_src=5000, max_num_paths_per_src=100_000, refraction=False
    )
    gains = (paths.a[0].numpy() + 1j * paths.a[1].numpy())[:, 0]  # car, station, element, path
    beams = np.fft.fftshift(np.fft.fft(gains, axis=2, norm="ortho"), axes=2)
    # Paths add in power, as a wide band averages out fading. With none, -inf logs a blockage.
    with np.errstate(divide="ignore"):
        return POWER_DBM + 10 * np.log10((np.abs(beams) ** 2).sum(axis=3, dtype=float))


def trace(trips: list[int], rng: np.random.Generator) -> pl.DataFrame:
    """The log of some cars in one stream of traffic. They share each call of the slow solver."""
    spare = 15  # vehicles in each lane before the first drive and after the last, to fill the road
    slot, lane = np.mgrid[-spare : len(trips) + spare, : len(LANES_M)].reshape(2, -1)
    logged = np.flatnonzero((slot >= 0) & (slot < len(trips)) & (lane == slot % len(LANES_M)))
    # One speed for each lane and a bounded jitter keep even two buses apart.
    speed_mps = rng.uniform(9, 12, len(LANES_M))[lane]
    entry_s = HEADWAY_S * slot + rng.uniform(0, 0.6, slot.size)
    way = -np.sign(LANES_M[lane])
    size_m = rng.choice(SIZES_M, slot.size, p=SHARES)
    size_m[logged] = SIZES_M[0]
    scene, unit_car = build_scene(slot.size)
    bodies_m = unit_car * (size_m * np.c_[way, way, np.ones_like(way)])[:, None]
    solver, rows = rt.PathSolver(deterministic=True), []
    for time_s in np.arange(0, (entry_s + LENGTH_M / speed_mps)[logged].max(), STEP_S):
        along_m = LENGTH_M / 2 + way * (speed_mps * (time_s - entry_s) - LENGTH_M / 2)
        driving = np.flatnonzero((along_m[logged] >= 0) & (along_m[logged] < LENGTH_M))
        if not driving.size:
            continue
        places_m = np.c_[along_m, LANES_M[lane], np.zeros_like(along_m)]
        vertices_m = to_scene(bodies_m + places_m[:, None])
        scene.mi_scene_params["traffic.vertex_positions"] = vertices_m.ravel()
        scene.mi_scene_params.update()
        antennas_m = places_m[logged[driving]] + (0, 0, ANTENNA_M)
        power_dbm = measure_dbm(scene, solver, to_scene(antennas_m))
        car, station, beam = np.indices(power_dbm.shape).reshape(3, -1)
        where = {"trip": np.take(trips, driving)[car], "time_s": time_s}
        where |= {"position_m": antennas_m[car, 0], "station": station, "beam": beam}
        rows.append(pl.DataFrame(where | {"rssi_db": power_dbm.ravel()}))
    return pl.concat(rows).sort("trip", maintain_order=True)


def plql(*arguments: str | Path) -> None:
    words = [str(argument) for argument in arguments]
    print(f"\n$ plql {shlex.join(words)}", flush=True)
    if status := subprocess.run([sys.executable, "-m", "plql", *words]).returncode:
        sys.exit(status)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the folder for logs and results")
    parser.add_argument("--drives", type=int, default=24, help="every fourth is held out")
    parser.add_argument("--seed", type=int, default=0, help="picks the traffic")
    args = parser.parse_args()
    if args.drives < 4 or args.seed < 0:
        parser.error("--drives must be 4 or more, and --seed 0 or more")
    train, test = logs = [args.out / f"street-{name}.csv" for name in ("train", "test")]
    run, picture = args.out / "run", args.out / "drive.png"
    traced = train.exists() and test.exists()
    if taken := [str(path) for path in [run, picture, *([] if traced else logs)] if path.exists()]:
        parser.error(f"will not overwrite {', '.join(taken)}: move away, or choose another --out")
    if traced:
        print(f"Both logs are already in {args.out}, so tracing is skipped.")
    else:
        args.out.mkdir(parents=True, exist_ok=True)
        # Each file has traffic of its own, so that training meets no blocker of a test drive.
        for held_out, log in enumerate(logs):
            trips = [trip for trip in range(args.drives) if (trip % 4 == 3) == held_out]
            print(f"Tracing {log}: {len(trips)} of {args.drives} drives", flush=True)
            rng = np.random.default_rng([args.seed, held_out])
            trace(trips, rng).write_csv(log, float_precision=2)
    settings = ["network.handover_s=0.05", f"road.zone_m={ZONE_M}"]
    settings += [f"log.floor_db={FLOOR_DBM}", f"log.ceiling_db={CEILING_DBM}"]
    options = [word for setting in settings for word in ("--set", setting)]
    options += ["--backend", "local", "--out", run]
    plql("train", "--config", CONFIGS / "tracking.toml", "--log", train, *options)
    replay = "replay", run, "--log", test, "--set"
    plql(*replay, "network.probes=4", "--picture", picture)
    plql(*replay, "network.probes=0")
    plql(*replay, "network.probes=4", "--set", "network.decide=zone")


if __name__ == "__main__":
    main()
