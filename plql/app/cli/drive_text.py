"""What is worth printing of scores on recorded drives, and their rules in words."""

from collections.abc import Mapping

from plql.app.cli.terminal import Result
from plql.core.amounts import listed

Rows = Mapping[str, Result]  # scores, by the name of their row

# With one station the field counts the power lost. With several, handovers cost time too.
_LEADING_WITH_LOSS = (
    "loss_db",
    "top1_accuracy",
    "top3_accuracy",
    "within_1db_share",
    "probes",
    "overhead_reduction",
    "top5_accuracy",
    "best_probed_share",
    "p95_loss_db",
    "share_of_ideal",
)
_LEADING_WITH_DATA = (
    "share_of_ideal",
    "rate_gbps",
    "handovers",
    "ping_pongs",
    "disconnection",
    "probes",
    "loss_db",
    "within_1db_share",
    "p95_loss_db",
    "p5_rate_gbps",
)
_REPEATS = {"best_beam_share": "top1_accuracy", "share_of_hindsight": "share_of_ideal"}
_PAIRED = "loss_db", "within_1db_share", "share_of_ideal", "rate_gbps", "handovers"
_MOST_BEAMS_NAMED = 32


def leads_with_loss(rows: Rows) -> bool:
    return all(row["loss_db"] is not None and not row["handovers"] for row in rows.values())


def telling_metrics(rows: Rows) -> list[str]:
    """The keys in order of importance, less those that are 0 throughout or repeat another."""
    from plql.scoring.metrics import METRICS  # not at the top: `--help` would wait for numba

    def column(key: str) -> list[float | None]:
        return [row.get(key) for row in rows.values()]

    others = [metric.name for metric in METRICS]
    leading: tuple[str, ...] = _LEADING_WITH_DATA
    if leads_with_loss(rows):
        leading = _LEADING_WITH_LOSS
        others = [key for key in others if key != "p5_rate_gbps"]  # `p95_loss_db` is finer
    keys = [leading[0]]
    for key in [*leading, *others]:
        repeats = key in _REPEATS and column(key) == column(_REPEATS[key])
        if key not in keys and any(column(key)) and not repeats:
            keys.append(key)
    return keys


def paired_metrics(keys: list[str]) -> list[str]:
    """Those of the `telling_metrics` whose differences are printed."""
    return [key for key in keys if key in _PAIRED]


def like_max_rate(rows: Rows) -> list[str]:
    """The handover rules that come to the same as `max_rate`, having no handover to make."""
    if "max_rate" not in rows or any(row["handovers"] for row in rows.values()):
        return []
    return [
        name
        for name in ("a3", "a3_tuned")
        if name in rows
        and all(rows[name][key] == rows["max_rate"][key] for key in ("rate_gbps", "loss_db"))
    ]


def rules_in_words(result: Result) -> str:
    when = "at every sample" if result["decide"] == "sample" else "in each zone"
    age = result["probe_age"]
    shown = {0: "its own sample", 1: "the sample before it"}.get(age, f"the sample {age} before it")
    if noise_db := result["probe_noise_db"]:
        shown += f", with {noise_db:g} dB of noise"
    sentences = [f"A decision {when}.", f"Probes show {shown}."]
    if result["reports"] == "3gpp":
        sentences.append("Reports are quantised after 3GPP: the strongest to 1 dB, others to 2 dB.")
    if result["probe_set"]:
        beams = _beams(result["probe_set_names"])
        sentences.append(f"Except by max_rate and a3, only beams named so can be probed: {beams}.")
    return " ".join(sentences)


def _beams(names: list[list[str]]) -> str:
    """From each one's station and beam. The station is told only if they differ in it."""
    several = len({station for station, _ in names}) > 1
    beams = [f"{station}/{beam}" if several else beam for station, beam in names]
    count = f" ({len(beams)} in all)" if len(beams) > _MOST_BEAMS_NAMED else ""
    return listed(beams, _MOST_BEAMS_NAMED) + count
