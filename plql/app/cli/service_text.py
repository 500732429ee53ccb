"""What a service, and the commands that ask it, print."""

from plql.app.cli.score_text import print_columns
from plql.app.cli.terminal import Result
from plql.core.amounts import counted, listed, rate_unit
from plql.core.commands import command

_STATUS_EVERY_S = 30
_FIGURES = {  # the label and the format of each
    "drives": ("drives", ","),
    "drives_learned": ("learned", ","),
    "decisions": ("decisions", ","),
    "probes": ("probes", ".1f"),
    "power_db": ("power (dB)", ".2f"),
    "beaten_share": ("beaten", ".1%"),
}


class Watcher:
    """A service's `watch`. It prints the status now and then, and when the verdict changes."""

    def __init__(self, can_be_driven: bool) -> None:
        self._can_be_driven = can_be_driven
        self._seconds = 0
        self._was_worse = False

    def __call__(self, result: Result) -> None:
        is_worse = result.get("doing_worse", False)
        if self._seconds == 0:
            where = f", and at {result['http_url']}" if result["http_url"] else ""
            frozen = ", frozen" if result["frozen"] else ""
            word = "drive" if self._can_be_driven and "recent" not in result else "status"
            print(f"Serving in {result['out']}{where}{frozen}. Try: {command(word, result['out'])}")
        elif self._seconds % _STATUS_EVERY_S == 0 or is_worse != self._was_worse:
            status(result)
        if self._was_worse and not is_worse:
            print("The service does about as well again as it used to.")
        self._was_worse = is_worse
        self._seconds += 1


def status(result: Result) -> None:
    if "recent" in result:
        _with_power(result)
    else:
        _on_a_map(result)
    if load := result.get("load"):
        beams = [f"{each['vehicles']} on {each['station']}/{each['beam']}" for each in load]
        print(f"Load, by station/beam: {listed(beams, 8)}")
    for warning in _warnings(result):
        print(f"warning: {warning}")
    if picture := result.get("picture"):
        print(f"Its history is drawn in {picture}")


def served(result: Result) -> None:
    print(
        f"Stopped after {counted(result['updates'], 'update')}. Go on: {result['resume_command']}"
    )


def driven(result: Result) -> None:
    print(f"{counted(result['transitions'], 'transition')}, at {_rate(result)}.")


def _on_a_map(result: Result) -> None:
    stale = result["staleness"]
    print(
        f"{counted(result['vehicles'], 'vehicle')} at {_rate(result)}; "
        f"{counted(result['updates'], 'update')}, {result['updates_per_s']:,.0f} a second; "
        f"staleness {stale['median']:,}, at most {stale['max']:,};",
        "frozen" if result["frozen"] else f"epsilon {result['epsilon']:.3f}",
    )


def _with_power(result: Result) -> None:
    if result.get("running", True):
        state = f"{'Frozen' if result['frozen'] else 'Learning'}, with "
        state += counted(result["vehicles"], "vehicle")
    else:
        state = "Stopped"
    set_aside = result["reports_set_aside"]
    print(f"{state}; {counted(result['reports'], 'report')}, {set_aside:,} set aside.")
    recent = result["recent"]
    columns = [["", "in all", f"last {recent['minutes']} min"]]
    for key, (label, style) in _FIGURES.items():
        values = result[key], recent[key]
        columns.append([label, *("" if each is None else format(each, style) for each in values)])
    print_columns(columns)


def _warnings(result: Result) -> list[str]:
    warnings = list(result.get("warnings", ()))
    if mixed := result.get("mixed_reports"):
        warnings.append(
            f"{counted(mixed, 'report')} came from vehicles that share one step.vehicle"
        )
    if odd := result.get("odd_speeds"):
        warnings.append(
            f"{counted(odd, 'decision')} came at a speed well outside the table; check "
            "traffic.speed_mps and traffic.speed_spread_mps"
        )
    return warnings


def _rate(result: Result) -> str:
    rate_gbps = result["rate_gbps"]
    unit, scale = rate_unit(rate_gbps, result["nominal_rates"])
    return f"{rate_gbps * scale:.3f} {unit}"
