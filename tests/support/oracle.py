"""docs/model.md once more, in plain Python and exact fractions, sharing no code with plql."""

import collections
import functools
import itertools
import math
from fractions import Fraction


class Model:
    def __init__(self, zones, values):
        self.zones = zones
        mean = values["traffic.speed_mps"]
        spread = values["traffic.speed_spread_mps"]
        spread = max(n for n in range(spread + 1) if mean - n >= 1)
        self.speeds = [Fraction(str(mean)) + n for n in range(-spread, spread + 1)]
        self.shares = [up := values.get("traffic.up_share", 0.5), 1 - up]
        self.h = Fraction(str(values["network.handover_s"]))
        self.persistence = values["channel.persistence"]
        self.starts = [(0, 1, None, 0), (len(zones) - 1, -1, None, 0)]

    def actions(self, state):
        return list(self.zones[state[0]]) or [None]

    def outcomes(self, state, speed, action, with_level=False):
        """(probability, data, time, next state or None) of one epoch."""
        zone, way, beam, level = state
        j = 5 / speed
        h = self.h if beam and action and beam[0] != action[0] else 0
        k = max(1, math.ceil(h / j))
        passed = [z for z in range(zone, zone + k * way, way) if 0 <= z < len(self.zones)]
        levels = self.zones[passed[-1]].get(action, {0: 1}) if len(passed) == k else {0: 1}
        keep = self.persistence if action == beam else 0
        for drawn, p in [(level, keep), *((n, p * (1 - keep)) for n, p in levels.items())]:
            after = zone + k * way
            state = (after, way, action, drawn) if 0 <= after < len(self.zones) else None
            if p:
                outcome = p, float((k * j - h) * drawn), float(len(passed) * j), state
                yield (*outcome, drawn) if with_level else outcome

    def best_rate(self):
        """Try every policy, dropping only those that a mix of others beats in data and time."""

        def below(a, b, c):
            return (b[0] - a[0]) * (c[1] - a[1]) <= (c[0] - a[0]) * (b[1] - a[1])

        def front(pairs):
            kept = []
            for data, time in sorted(pairs, key=lambda pair: (round(pair[1], 11), -pair[0])):
                if not kept or data > kept[-1][0] + 1e-12:
                    while len(kept) > 1 and below(*kept[-2:], (data, time)):
                        kept.pop()
                    kept.append((data, time))
            return kept

        def mixture(parts):
            total = [(0, 0)]
            for p, pairs in parts:
                total = front((d + p * e, t + p * u) for d, t in total for e, u in pairs)
            return total

        def after(state, speed, action):
            return mixture(
                (p, [(data + d, time + t) for d, t in achievable(following)])
                for p, data, time, following in self.outcomes(state, speed, action)
            )

        @functools.cache
        def achievable(state):
            if state is None:
                return [(0, 0)]
            return mixture(
                (1 / len(self.speeds), [x for a in self.actions(state) for x in after(state, v, a)])
                for v in self.speeds
            )

        ways = zip(self.shares, map(achievable, self.starts), strict=True)
        return max(d / t for d, t in mixture(ways))

    def worth_with_probes(self, accuracy, charge):
        """Of the best trip, less `charge` for each second: every combination of probes in turn."""

        def offers(state, speed, action):
            """(chance, worth) for each level that the action's probe can show."""
            usual = self.zones[state[0]].get(action, {0: 1})
            joint = collections.defaultdict(lambda: [0, 0])
            for p, data, time, following, level in self.outcomes(state, speed, action, True):
                stale = [(shown, (1 - accuracy) * chance) for shown, chance in usual.items()]
                for shown, chance in [(level, accuracy), *stale]:
                    joint[shown][0] += p * chance
                    joint[shown][1] += p * chance * (data - charge * time + worth(following))
            return [(chance, total / chance) for chance, total in joint.values() if chance]

        @functools.cache
        def worth(state):
            return state is not None and sum(
                math.prod(chance for chance, _ in shown) * max(value for _, value in shown)
                for speed in self.speeds
                for shown in itertools.product(
                    *(offers(state, speed, action) for action in self.actions(state))
                )
            ) / len(self.speeds)

        return sum(
            share * worth(start) for share, start in zip(self.shares, self.starts, strict=True)
        )
