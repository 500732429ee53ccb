"""The paper's claims, each put to a stated test on the results of its studies."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

from plql.app.studies.series import Finished, Mean, Repeats, collect, estimate, paired

HOLDS, FAILS, OPEN, NOT_RUN = "holds", "does not hold", "inconclusive", "not run"
SPEED = "traffic.speed_mps"
HANDOVER = "network.handover_s"
LONG, EVERY, ONE = "paper, 100,000 iterations", "all vehicles", "1 learner"


class Results(NamedTuple):
    studies: Mapping[str, Finished]

    def at(self, study: str, axis: str, x: float, label: str, metric: str = "rate_gbps") -> Repeats:
        """Raises KeyError where that was not run."""
        if repeats := collect(self.studies[study], axis, metric)[label].at(x):
            return repeats
        raise KeyError(x)

    def gain(self, speed: int, label: str, over: str, metric: str = "rate_gbps") -> Mean:
        """In percent."""
        ours, theirs = (self.at("speed", SPEED, speed, name, metric) for name in (label, over))
        return estimate(paired(ours, theirs, percent=True))

    def share(self, study: str, label: str, iterations: int = 6000) -> Repeats:
        return self.at(study, "iterations", iterations, label, "share_of_optimal")

    def speeds(self) -> list[int]:
        return sorted({point.axes[SPEED] for point, _ in self.studies["speed"]})


Finding = tuple[str, str]  # our figure, and the verdict


def _words(figure: Mean, digits: int = 1, sign: str = "+") -> str:
    return f"{figure.mean:{sign}.{digits}f} ± {figure.ci95:.{digits}f}"


def _above(bound: float, *figures: Mean, sign: int = 1) -> str:
    """Whether all lie above the bound; with sign -1, below it."""
    leads = [(sign * (figure.mean - bound), figure.ci95) for figure in figures]
    if all(lead > ci95 for lead, ci95 in leads):
        return HOLDS
    return FAILS if any(-lead >= ci95 for lead, ci95 in leads) else OPEN


def _with_long_training(results: Results, words: Callable[[str], str]) -> str:
    trained = any(point.case == LONG for point, _ in results.studies["speed"])
    return words("paper") + (f"; after 100,000 iterations {words(LONG)}" if trained else "")


def _headline(results: Results, metric: str, claimed: float) -> Finding:
    gain, sign = results.gain(7, "paper", "max_rate", metric), 1 if claimed > 0 else -1
    words = _with_long_training(
        results, lambda a: _words(results.gain(7, a, "max_rate", metric)) + "%"
    )
    falls_short = _above(claimed, gain, sign=sign) == FAILS
    return words, FAILS if falls_short else _above(0, gain, sign=sign)


def _with_true_probes(results: Results) -> Finding:
    axis = "channel.probe_accuracy"
    rates = (results.at("probes", axis, 1, label) for label in ("paper", "max_rate"))
    gain = estimate(paired(*rates, percent=True))
    return _words(gain) + "%", _above(0, gain)


def _against(results: Results, other: str, least_speed: int, bound: float) -> Finding:
    def gains(label: str) -> dict[int, Mean]:
        return {v: results.gain(v, label, other) for v in results.speeds() if v >= least_speed}

    def worst(label: str) -> str:
        speed, gain = min(gains(label).items(), key=lambda item: item[1].mean)
        return f"{_words(gain)}% at {speed} m/s"

    return "at worst " + _with_long_training(results, worst), _above(
        bound, *gains("paper").values()
    )


def _trend(results: Results, study: str, axis: str, start: float, end: float, sign: int) -> Finding:
    before, after = (results.at(study, axis, x, "paper", "handovers") for x in (start, end))
    change = estimate(paired(after, before))
    return f"{_words(change)} per trip", _above(0, change, sign=sign)


def _optimal_in_time(results: Results) -> Finding:
    share = estimate(results.share("convergence", EVERY))
    return f"{_words(share, 3, '')} of optimal", _above(0.98, share)


def _more_learners(results: Results) -> Finding:
    shares = [results.share("convergence", n) for n in (ONE, "2 learners", "10 learners", EVERY)]
    steps = [estimate(paired(more, fewer)) for fewer, more in pairwise(shares)]
    return ", ".join(_words(estimate(s), 3, "") for s in shares) + " of optimal", _above(0, *steps)


def _sooner_when_faster(results: Results) -> Finding:
    def seconds(speed: int) -> Repeats:
        found = {}
        for point, result in results.studies["road-time"]:
            if (point.case, point.axes[SPEED]) == (EVERY, speed):
                rates, times = result["curve"]["rate_gbps"], result["curve"]["road_s"]
                reached = (
                    t for t, rate in zip(times, rates, strict=True) if rate >= 0.95 * rates[-1]
                )
                found[point.settings.road.seed] = next(reached)
        if not found:
            raise KeyError(speed)
        return found

    slow, fast = seconds(2), seconds(9)
    words = (
        f"{_words(estimate(fast), 0, '')} s at 9 m/s, {_words(estimate(slow), 0, '')} s at 2 m/s"
    )
    return words, _above(0, estimate(paired(slow, fast)))


def _ahead_of_dueling(results: Results) -> Finding:
    deep = results.share("dueling", "dueling, 1 learner")
    many, one = (estimate(paired(results.share("dueling", n), deep)) for n in (EVERY, ONE))
    words = f"{_words(many, 3)} of optimal; with one vehicle each {_words(one, 3)}"
    return words, _above(0, many)


_CLAIMS: list[tuple[str, str, Callable[[Results], Finding]]] = [
    (
        "47% more rate than MaxRate",
        "At 7 m/s the interval excludes 0 and reaches 47%.",
        lambda r: _headline(r, "rate_gbps", 47),
    ),
    (
        "29% less disconnection than MaxRate",
        "At 7 m/s the interval excludes 0 and reaches -29%.",
        lambda r: _headline(r, "disconnection", -29),
    ),
    (
        "Still ahead of MaxRate if its probes are true",
        "Not the paper's words, but what the two above rest on. Rate, at probe accuracy 1.",
        _with_true_probes,
    ),
    (
        "Ahead of Blockage Aware from 7 m/s",
        "A higher rate at each speed from 7 to 9 m/s.",
        lambda r: _against(r, "blockage_aware", 7, 0),
    ),
    (
        "Close to Upper Bound",
        "Within 5% of its rate at each speed.",
        lambda r: _against(r, "upper_bound", 1, -5),
    ),
    (
        "Handovers fall from 1 to 6 m/s",
        "Fewer at 6 than at 1.",
        lambda r: _trend(r, "speed", SPEED, 1, 6, -1),
    ),
    (
        "Handovers rise beyond 7 m/s",
        "More at 9 than at 7.",
        lambda r: _trend(r, "speed", SPEED, 7, 9, 1),
    ),
    (
        "Handovers fall as their time grows from 0.1 to 0.4 s",
        "Fewer at 0.4 than at 0.1.",
        lambda r: _trend(r, "handover", HANDOVER, 0.1, 0.4, -1),
    ),
    (
        "Handovers rise as their time grows beyond 0.5 s",
        "More at 1 than at 0.5.",
        lambda r: _trend(r, "handover", HANDOVER, 0.5, 1, 1),
    ),
    ("Optimal within 6,000 iterations", "At least 0.98 of the optimal rate.", _optimal_in_time),
    (
        "More learners learn faster",
        "With 1, 2, 10 and all vehicles, each is ahead of the last at 6,000 iterations.",
        _more_learners,
    ),
    (
        "Converges sooner at a higher speed",
        "Less time on the road until 95% of the run's final rate.",
        _sooner_when_faster,
    ),
    (
        "Ahead of a dueling deep Q-network",
        "At 6,000 iterations; as in the paper, the network has one vehicle.",
        _ahead_of_dueling,
    ),
]


def judge(studies: Mapping[str, Finished]) -> list[dict[str, str]]:
    rows = []
    for claim, test, find in _CLAIMS:
        try:
            figure, verdict = find(Results(studies))
        except (KeyError, ValueError):  # its points were skipped, or failed
            figure, verdict = "", NOT_RUN
        rows.append({"claim": claim, "test": test, "figure": figure, "verdict": verdict})
    return rows
