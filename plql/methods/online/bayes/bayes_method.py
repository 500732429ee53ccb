"""`bayes`: two Bayes filters whose models are learned from the fleet's reports.

    place_filter.py    what any beam reads, from the place and from this drive's measurements
    angle_filter.py    where beams are numbered by angle: a sharper view of the station that is held
    handover_plan.py   which station to hold, as for `planner`

The model is sums that fade. So its size is fixed, and it follows a road that changes.
`python benchmarks/online_tuning.py` says which roads chose the constants, and searches again.
"""

from typing import NamedTuple

import numpy as np

from plql.core.config import Settings
from plql.methods.controllers.greedy import stand_ins
from plql.methods.controllers.handover_plan import HandoverPolicy, Zones, handover_policy
from plql.methods.controllers.learned import Conditions, Model
from plql.methods.controllers.scale import Scale
from plql.methods.online.bayes.angle_filter import FilterTuning
from plql.methods.online.bayes.angle_model import AngleLearner, AngleTuning
from plql.methods.online.bayes.angle_probes import ProbeTuning
from plql.methods.online.bayes.bayes_controller import BayesPolicy, Choice, ChoiceTuning
from plql.methods.online.bayes.beam_order import evidence_of_drive, is_by_angle
from plql.methods.online.bayes.place_filter import SurpriseTuning
from plql.methods.online.bayes.place_model import PlaceLearner, PlaceTuning
from plql.methods.online.drive_report import ReportedDrive
from plql.methods.online.method import Method
from plql.methods.online.sums import Places, bounded_db
from plql.road.coverage import full_coverage, heading
from plql.road.drives.quantising import error_db
from plql.road.outline import Outline
from plql.road.radio_map import LEVELS, NULL

_ORDER_KEPT = 0.9  # of the evidence of beam_order.py, at each drive,
_ORDER_KEPT_IF_DENIED = 0.5  # and at one whose own evidence points the other way
_WAIT_S = 10.0  # a longer report is of a wait, if the vehicle has come less far than this:
_WAIT_M = 5.0


class BayesTuning(NamedTuple):
    angle_filter: FilterTuning = FilterTuning()
    angle_model: AngleTuning = AngleTuning()
    angle_probes: ProbeTuning = ProbeTuning()
    place_filter: SurpriseTuning = SurpriseTuning()
    place_model: PlaceTuning = PlaceTuning()
    choice: ChoiceTuning = ChoiceTuning()


class Bayes(Method):
    signed = "order_evidence", "pattern_sum", "slope_m", "slope_angles", "misfit_sums", "place_db"

    def __init__(
        self, outline: Outline, settings: Settings, tuning: BayesTuning | None = None
    ) -> None:
        self.tuning = tuning = tuning or BayesTuning()
        self.scale = Scale.of(outline.level_edges, in_db=outline.in_db)
        self.first_beam = np.flatnonzero(np.diff(outline.beam_station, prepend=-1, append=-1))
        channel = settings.channel
        noise_db = error_db(channel.probe_noise_db, quantised=channel.reports == "3gpp")
        self.angles = AngleLearner(
            self.first_beam, noise_db, tuning.angle_model, tuning.angle_filter
        )
        places = Places.on(outline)
        self.places = PlaceLearner(
            outline, places, self.scale, tuning.place_model, tuning.place_filter
        )
        self.coverage = full_coverage(
            places.size, places.place_m, outline.beam_station, settings.traffic
        )

    def initial_model(self) -> dict[str, np.ndarray]:
        order = {"order_evidence": np.zeros(1)}
        return order | self.angles.initial_model() | self.places.initial_model()

    def learn(self, model: Model, drive: ReportedDrive) -> None:
        moved_on_m = abs(drive.position_m[-1] - drive.position_m[0])
        if drive.time_s[-1] > _WAIT_S and moved_on_m < _WAIT_M:
            return  # a parked vehicle keeps reporting, and would crowd out what others have seen
        values_db = bounded_db(self.scale, drive.values.astype(float))
        self.places.learn(model, drive, values_db)
        evidence = model["order_evidence"]
        if drive.serving[0] == NULL:  # the evidence is relative to the initial access
            new = evidence_of_drive(self.first_beam, values_db, self.angles.noise_db)
            evidence *= _ORDER_KEPT if new * evidence[0] >= 0 else _ORDER_KEPT_IF_DENIED
            evidence += new
        if is_by_angle(evidence[0]):
            moved_m = np.diff(drive.position_m) * heading(drive.direction)
            self.angles.learn(model, drive.direction, values_db, moved_m, drive.serving)

    def policy(self, model: Model, conditions: Conditions) -> BayesPolicy:
        assert conditions.network
        # A beam that a later log adds stands by itself, whatever its station.
        new_beams = np.arange(self.first_beam[-1], len(conditions.network.beam_station))
        first_beam = np.r_[self.first_beam, new_beams + 1]
        return BayesPolicy(
            choice=Choice(
                tuning=self.tuning.choice,
                budget=conditions.probes,
                price_db=float(conditions.probe_price_db),
                order_evidence=float(model["order_evidence"][0]),
            ),
            angles=self.angles._replace(noise_db=conditions.error_db).estimate(model),
            probe_tuning=self.tuning.angle_probes,
            places=self.places.estimate(model, first_beam, conditions.error_db),
            handover=self._handover(model, conditions),
        )

    def _handover(self, model: Model, conditions: Conditions) -> HandoverPolicy[Zones]:
        usual_gbps, known = self.places.usual_gbps(model)
        zones = Zones(self.coverage, stand_ins(known if known.any() else ~known))
        by_link = usual_gbps[..., NULL + 1 :].copy().reshape(2, -1)
        policy = handover_policy(zones, by_link, self.scale, conditions)
        if known.any():
            return policy
        return policy._replace(typical_gbps=float(policy.rates_gbps[LEVELS // 2]))
