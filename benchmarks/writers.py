"""The three ways to write the table, with 10 audited Ray learners: three runs of each."""

import tempfile

import plql


def main() -> None:
    print("| writers | million transitions/s | lost updates | serializable | share of optimal |")
    print("|---|---|---|---|---|")
    for writers in ("serial", "locked", "racing"):
        rows = []
        for seed in range(3):
            with tempfile.TemporaryDirectory() as out:
                summary = plql.run_training(writers=writers, audit=True, seed=seed, out=out)
                audit = plql.audit_run(out)
            rows.append(
                (
                    f"{summary['transitions_per_s'] / 1e6:.1f}",
                    str(audit["lost_updates"]),
                    "yes" if audit["serializable"] else "no",
                    f"{summary['policies']['learned']['share_of_optimal']:.3f}",
                )
            )
        cells = " | ".join(", ".join(column) for column in zip(*rows, strict=True))
        print(f"| `{writers}` | {cells} |", flush=True)


if __name__ == "__main__":
    main()
