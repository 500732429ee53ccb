"""The search behind the defaults of `dueling`: one setting at a time, on roads 100 to 102."""

import numpy as np
from agents import runs

TRIALS = [
    {},
    *({"dueling.learning_rate": rate} for rate in (0.0003, 0.003, 0.01)),
    *({"dueling.target_every": steps} for steps in (50, 1000, 3000)),
    *({"dueling.hidden_units": units} for units in (32, 128)),
    *({"dueling.minibatch": size} for size in (32, 256)),
]

if __name__ == "__main__":
    for trial in TRIALS:
        shares = [
            runs("dueling", 10_000, trial | {"road.seed": n}, 1)[0, 0] for n in (100, 101, 102)
        ]
        print(f"{np.mean(shares):.3f}", trial or "the defaults", flush=True)
