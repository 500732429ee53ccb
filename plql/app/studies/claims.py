"""The paper's claims, each put to a stated test on the results of its studies."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

from plql.app.studies.series import Finished, Mean, Repeats, collect, estimate, paired

# The verdicts.
HOLDS = "holds"
FAILS = "does not hold"
INCONCLUSIVE = "inconclusive"
NOT_RUN = "not run"

# Axes and cases of the studies in paper/.
SPEED = "traffic.speed_mps"
HANDOVER = "network.handover_s"
LONG = "paper, 100,000 iterations"
ALL_VEHICLES = "all vehicles"
ONE_LEARNER = "1 learner"


class Results(NamedTuple):
    studies: Mapping[str, Finished]

    def at(self, study: str, axis: str, x: float, label: str, metric: str = "rate_gbps") -> Repeats:
        """The values of the series `label` at `x`. Raises KeyError where that was not run."""
        if repeats := collect(self.studies[study], axis, metric)[label].at(x):
            return repeats
        raise KeyError(x)

    def gain(self, speed: int, label: str, over: str, metric: str = "rate_gbps") -> Mean:
        """By how many percent the series `label` exceeds the series `over`, at a speed."""
        ours = self.at("speed", SPEED, speed, label, metric)
        theirs = self.at("speed", SPEED, speed, over, metric)
        return estimate(paired(ours, theirs, percent=True))

    def share(self, study: str, label: str, iterations: int = 6000) -> Repeats:
        return self.at(study, "iterations", iterations, label, "share_of_optimal")

    def speeds(self) -> list[int]:
        return sorted({point.axes[SPEED] for point, _ in self.studies["speed"]})


class Finding(NamedTuple):
    figure: str  # what was measured, in words
    verdict: str


class Claim(NamedTuple):
    claim: str
    test: str
    find: Callable[[Results], Finding]


def _words(figure: Mean, digits: int = 1, sign: str = "+") -> str:
    return f"{figure.mean:{sign}.{digits}f} ± {figure.ci95:.{digits}f}"


def _above(bound: float, *figures: Mean, sign: int = 1) -> str:
    """The verdict on whether all intervals lie above the bound, or with sign -1 below it."""
    leads = [(sign * (figure.mean - bound), figure.ci95) for figure in figures]
    if all(lead > ci95 for lead, ci95 in leads):
        return HOLDS
    if any(-lead >= ci95 for lead, ci95 in leads):
        return FAILS
    return INCONCLUSIVE


def _with_long_training(results: Results, words: Callable[[str], str]) -> str:
    """The `words` for the paper's agent, and for its long training too if that was run."""
    text = words("paper")
    if any(point.case == LONG for point, _ in results.studies["speed"]):
        text += f"; after 100,000 iterations {words(LONG)}"
    return text


def _headline(results: Results, metric: str, claimed_percent: float) -> Finding:
    def gain_in_words(label: str) -> str:
        return _words(results.gain(7, label, "max_rate", metric)) + "%"

    gain = results.gain(7, "paper", "max_rate", metric)
    sign = 1 if claimed_percent > 0 else -1
    falls_short = _above(claimed_percent, gain, sign=sign) == FAILS
    verdict = FAILS if falls_short else _above(0, gain, sign=sign)
    return Finding(_with_long_training(results, gain_in_words), verdict)


def _with_true_probes(results: Results) -> Finding:
    ours = results.at("probes", "channel.probe_accuracy", 1, "paper")
    theirs = results.at("probes", "channel.probe_accuracy", 1, "max_rate")
    gain = estimate(paired(ours, theirs, percent=True))
    return Finding(_words(gain) + "%", _above(0, gain))


def _against(results: Results, other: str, least_speed: int, least_gain_percent: float) -> Finding:
    speeds = [speed for speed in results.speeds() if speed >= least_speed]

    def gains(label: str) -> dict[int, Mean]:
        return {speed: results.gain(speed, label, other) for speed in speeds}

    def worst(label: str) -> str:
        speed, gain = min(gains(label).items(), key=lambda item: item[1].mean)
        return f"{_words(gain)}% at {speed} m/s"

    words = "at worst " + _with_long_training(results, worst)
    return Finding(words, _above(least_gain_percent, *gains("paper").values()))


def _trend(results: Results, study: str, axis: str, start: float, end: float, sign: int) -> Finding:
    """Whether handovers rise from `start` to `end` of the axis, or with sign -1 fall."""
    before = results.at(study, axis, start, "paper", "handovers")
    after = results.at(study, axis, end, "paper", "handovers")
    change = estimate(paired(after, before))
    return Finding(f"{_words(change)} per trip", _above(0, change, sign=sign))


def _optimal_in_time(results: Results) -> Finding:
    share = estimate(results.share("convergence", ALL_VEHICLES))
    return Finding(f"{_words(share, 3, '')} of optimal", _above(0.98, share))


def _more_learners(results: Results) -> Finding:
    cases = (ONE_LEARNER, "2 learners", "10 learners", ALL_VEHICLES)
    shares = [results.share("convergence", case) for case in cases]
    steps = [estimate(paired(more, fewer)) for fewer, more in pairwise(shares)]
    words = ", ".join(_words(estimate(share), 3, "") for share in shares)
    return Finding(f"{words} of optimal", _above(0, *steps))


def _seconds_to_converge(results: Results, speed: int) -> Repeats:
    """For each road, the time on it until the rate first reaches 95% of its final value."""
    found = {}
    for point, result in results.studies["road-time"]:
        if (point.case, point.axes[SPEED]) == (ALL_VEHICLES, speed):
            rates = result["curve"]["rate_gbps"]
            curve = zip(result["curve"]["road_s"], rates, strict=True)
            reached_s = next(time_s for time_s, rate in curve if rate >= 0.95 * rates[-1])
            found[point.settings.road.seed] = reached_s
    if not found:
        raise KeyError(speed)
    return found


def _sooner_when_faster(results: Results) -> Finding:
    slow = _seconds_to_converge(results, 2)
    fast = _seconds_to_converge(results, 9)
    words = (
        f"{_words(estimate(fast), 0, '')} s at 9 m/s, {_words(estimate(slow), 0, '')} s at 2 m/s"
    )
    return Finding(words, _above(0, estimate(paired(slow, fast))))


def _ahead_of_dueling(results: Results) -> Finding:
    deep = results.share("dueling", "dueling, 1 learner")
    many = estimate(paired(results.share("dueling", ALL_VEHICLES), deep))
    one = estimate(paired(results.share("dueling", ONE_LEARNER), deep))
    words = f"{_words(many, 3)} of optimal; with one vehicle each {_words(one, 3)}"
    return Finding(words, _above(0, many))


_CLAIMS = [
    Claim(
        "47% more rate than MaxRate",
        "At 7 m/s the interval excludes 0 and reaches 47%.",
        lambda results: _headline(results, "rate_gbps", 47),
    ),
    Claim(
        "29% less disconnection than MaxRate",
        "At 7 m/s the interval excludes 0 and reaches -29%.",
        lambda results: _headline(results, "disconnection", -29),
    ),
    Claim(
        "Still ahead of MaxRate if its probes are true",
        "Not the paper's words, but what the two above rest on. Rate, at probe accuracy 1.",
        _with_true_probes,
    ),
    Claim(
        "Ahead of Blockage Aware from 7 m/s",
        "A higher rate at each speed from 7 to 9 m/s.",
        lambda results: _against(results, "blockage_aware", 7, 0),
    ),
    Claim(
        "Close to Upper Bound",
        "Within 5% of its rate at each speed.",
        lambda results: _against(results, "upper_bound", 1, -5),
    ),
    Claim(
        "Handovers fall from 1 to 6 m/s",
        "Fewer at 6 than at 1.",
        lambda results: _trend(results, "speed", SPEED, 1, 6, -1),
    ),
    Claim(
        "Handovers rise beyond 7 m/s",
        "More at 9 than at 7.",
        lambda results: _trend(results, "speed", SPEED, 7, 9, 1),
    ),
    Claim(
        "Handovers fall as their time grows from 0.1 to 0.4 s",
        "Fewer at 0.4 than at 0.1.",
        lambda results: _trend(results, "handover", HANDOVER, 0.1, 0.4, -1),
    ),
    Claim(
        "Handovers rise as their time grows beyond 0.5 s",
        "More at 1 than at 0.5.",
        lambda results: _trend(results, "handover", HANDOVER, 0.5, 1, 1),
    ),
    Claim(
        "Optimal within 6,000 iterations", "At least 0.98 of the optimal rate.", _optimal_in_time
    ),
    Claim(
        "More learners learn faster",
        "With 1, 2, 10 and all vehicles, each is ahead of the last at 6,000 iterations.",
        _more_learners,
    ),
    Claim(
        "Converges sooner at a higher speed",
        "Less time on the road until 95% of the run's final rate.",
        _sooner_when_faster,
    ),
    Claim(
        "Ahead of a dueling deep Q-network",
        "At 6,000 iterations; as in the paper, the network has one vehicle.",
        _ahead_of_dueling,
    ),
]


def judge(studies: Mapping[str, Finished]) -> list[dict[str, str]]:
    """A row for each claim, with its test, the figure that was measured, and the verdict."""
    rows = []
    for claim, test, find in _CLAIMS:
        try:
            finding = find(Results(studies))
        except (KeyError, ValueError):  # its points were skipped, or failed
            finding = Finding("", NOT_RUN)
        rows.append({"claim": claim, "test": test} | finding._asdict())
    return rows
