"""Score a method of your own beside the reference policies."""

import numpy as np

import plql

road = plql.load_map()
station = road.beam_station


def stay_while_possible(observation: np.ndarray, info: dict) -> int:
    """Take the best probed beam of the present station, or of any once that is out of reach."""
    _zone, _direction, _speed_mps, beam, _level = observation
    own = info["action_mask"] & (station == station[beam])
    return int(np.where(own if own.any() else info["action_mask"], info["probes"], -1).argmax())


if __name__ == "__main__":
    scores = plql.score_policy(stay_while_possible, road, overrides={"evaluation.trips": 100})
    for name, score in scores.items():
        share = score["share_of_optimal"]
        print(f"{name:15}{score['rate_gbps']:6.2f} Gbit/s, {share:.2f} of optimal")
