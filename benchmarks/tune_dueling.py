"""The search behind the defaults of `dueling`: two rounds on roads 100 to 102."""

import numpy as np
from agents import runs

START = {"dueling.learning_rate": 0.001, "dueling.target_every": 200}
BETTER = {"dueling.learning_rate": 0.0003}  # the best of the first round
TRIALS = [
    {},
    *({"dueling.learning_rate": rate} for rate in (0.0003, 0.003, 0.01)),
    *({"dueling.target_every": steps} for steps in (50, 1000, 3000)),
    *({"dueling.hidden_units": units} for units in (32, 128)),
    *({"dueling.minibatch": size} for size in (32, 256)),
    {"dueling.learning_rate": 0.0001},
    BETTER | {"dueling.target_every": 3000},
    BETTER | {"dueling.hidden_units": 32},
]

if __name__ == "__main__":
    for trial in TRIALS:
        shares = [
            runs("dueling", 10_000, START | trial | {"road.seed": n}, 1)[0, 0]
            for n in (100, 101, 102)
        ]
        print(f"{np.mean(shares):.3f}", START | trial, flush=True)
