import numpy as np


class NearestNeighbours:
    """Ranks the beams by their power in the 20 training samples most like the present one."""

    def fit(self, drives: list) -> None:
        self.position_m = np.concatenate([drive.position_m for drive in drives])
        self.power_db = np.concatenate([drive.values for drive in drives]).clip(min=-200)

    def begin_drive(self) -> None:
        self.misfit = 0.0  # of each training sample to the latest probes

    def ranking(self, info: dict) -> np.ndarray:
        distance = self.misfit + ((self.position_m - info["position_m"]) / 10) ** 2
        return 1 + np.argsort(-self.power_db[distance.argsort()[:20], 1:].mean(axis=0))

    def probe(self, observation: np.ndarray, info: dict) -> np.ndarray:
        beams = self.ranking(info)
        return beams[np.isin(beams, info.get("probe_set", beams))][: info["probe_budget"]]

    def __call__(self, observation: np.ndarray, info: dict) -> np.ndarray:
        if (heard := np.isfinite(info["probe_values"])).any():
            self.misfit = ((self.power_db[:, heard] - info["probe_values"][heard]) ** 2).sum(axis=1)
        return self.ranking(info)
