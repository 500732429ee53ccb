"""Recorded drives, ticked through a service that takes power, in Python or over HTTP."""

import numpy as np
from ticking import posting


class InPython:
    def __init__(self, enodeb):
        self.enodeb = enodeb
        self.cars = {}

    def tick(self, name, **fields):
        """Returns the beam, and those to probe."""
        car = self.cars[name] = self.cars.get(name) or self.enodeb.join()
        return car.tick(**fields), car.to_probe

    def leave(self, name, **radio):
        self.cars.pop(name).leave(**radio)


class OverHttp:
    def __init__(self, live):
        self.post = posting(live)

    def tick(self, name, power_db, probes_db, **fields):
        (choice,) = self.post([{"vehicle": name} | fields | _as_json(power_db, probes_db)], [])
        beam = choice["station"] and (choice["station"], choice["beam"])
        return beam, [(each["station"], each["beam"]) for each in choice["to_probe"]]

    def leave(self, name, **radio):
        self.post([], [{"vehicle": name} | _as_json(**radio) if radio else name])


def _as_json(power_db, probes_db):
    def number(db):
        return None if db in (None, -np.inf) else db

    probes = [{"station": s, "beam": b, "power_db": number(db)} for (s, b), db in probes_db.items()]
    return {"power_db": number(power_db), "probes_db": probes}


def taken(way, name, drive, places=None, lists_all=False, last_power=True):
    """The beam at each sample, and then it leaves: with its `last_power`, or without.

    A phone `lists_all` that it hears, asked for or not.
    """
    places = places or [{"position_m": each} for each in drive.position_m.tolist()]
    radio = {"power_db": None, "probes_db": {}}
    for time_s, place, values in zip(drive.time_s.tolist(), places, drive.values, strict=True):
        beam, to_probe = way.tick(
            name, time_s=1000 + time_s, direction=drive.direction, **place, **radio
        )
        channel_db = dict(zip(drive.beams[1:], values[1:].tolist(), strict=True))
        probes_db = channel_db if lists_all else {each: channel_db[each] for each in to_probe}
        radio = {"power_db": channel_db.get(beam), "probes_db": probes_db}
        yield drive.beams.index(beam) if beam else 0
    way.leave(name, **radio if last_power else {})


def driven(way, drive, **how):
    return list(taken(way, drive.name, drive, **how))


def loss_db(drives, beams):
    """As a replay has it: each sample but a drive's first counts for as long as it lasts."""
    lost = 0.0
    total_s = 0.0
    for drive, held in zip(drives, beams, strict=True):
        steps_s = np.diff(drive.time_s)
        duration_s = np.r_[0, steps_s[1:], steps_s[-1]]
        ours_db = drive.values[np.arange(len(held)), held]
        lost += duration_s[1:] @ (drive.values.max(axis=1) - ours_db)[1:]
        total_s += duration_s.sum()
    return lost / total_s


def fed_loss_db(way, drives, **how):
    return loss_db(drives, [driven(way, drive, **how) for drive in drives])


def renumbered(drive, order=None):
    """Its beam n reads what beam `order[n]` did. By default they are reversed."""
    values = drive.values.copy()
    values[:, 1:] = drive.values[:, :0:-1] if order is None else drive.values[:, 1 + order]
    return drive._replace(values=values)


def faulty(drive, fault, rng):
    """What a receiver reads that has failed in that way, on the scale of the true values."""
    true_db = drive.values[:, 1:]
    values = drive.values.copy()
    values[:, 1:] = {
        "constant": true_db.max(),
        "stuck": true_db[0],
        "random": rng.uniform(true_db.min() - 10, true_db.max() + 10, true_db.shape),
        "noise": rng.normal(true_db.mean(), 1, true_db.shape),
        "one random level": rng.uniform(true_db.min(), true_db.max(), (len(true_db), 1)),
    }[fault]
    return drive._replace(values=values)


FAULTS = "constant", "stuck", "random", "noise", "one random level"
