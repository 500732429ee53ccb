import numpy as np


class Bandit:
    """Probes the beams whose mean power in this zone is highest, with a bonus for few tries."""

    bonus_db = 3.0

    def arrays(self, zones: int, beams: int) -> dict:
        return {"count": np.zeros((2, zones, beams)), "total_db": np.zeros((2, zones, beams))}

    def learn(self, drive) -> None:
        sample, beam = np.nonzero(~np.isnan(drive.values))  # NaN was not measured
        cells = drive.direction, drive.zone[sample], beam
        np.add.at(self.count, cells, 1)
        np.add.at(self.total_db, cells, drive.values[sample, beam].clip(min=-150))

    def probe(self, observation: np.ndarray, info: dict) -> np.ndarray:
        zone, direction = observation[:2]
        count = self.count[direction, zone, 1:] + 1e-9  # beam 0 is the null beam
        index_db = self.total_db[direction, zone, 1:] / count + self.bonus_db / np.sqrt(count)
        return 1 + np.argsort(-index_db, kind="stable")[: info["probe_budget"]]

    def __call__(self, observation: np.ndarray, info: dict) -> int:
        return 1 + np.nan_to_num(info["probe_values"][1:], nan=-np.inf).argmax()
