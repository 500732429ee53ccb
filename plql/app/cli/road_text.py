"""A road, in words."""

from collections import defaultdict

from plql.app.cli.terminal import Result
from plql.core.amounts import counted, listed, rate_unit


def road(facts: Result) -> None:
    for note in facts["notes"]:
        print(note)
    gaps = f", {facts['uncovered_zones']} of them uncovered" if facts["uncovered_zones"] else ""
    print(
        f"Road: {facts['length_m']:g} m in {counted(facts['zones'], 'zone')}{gaps}; "
        f"{counted(facts['stations'], 'station')}, {counted(facts['beams'], 'beam')}"
    )
    if "floor_db" in facts:
        print(
            "Levels: log.floor_db = {floor_db:g}, log.ceiling_db = {ceiling_db:g}".format(**facts)
        )


def description(result: Result) -> None:
    road(result["road"])
    stations = defaultdict(list)
    for link in result["links"]:
        stations[link["station"]].append(link)
    for name, links in stations.items():
        best = max(links, key=lambda link: link["rate_gbps"])
        unit, scale = rate_unit(best["rate_gbps"], result["road"]["nominal_rates"])
        beams = {link["beam"] for link in links}
        from_m = links[0]["start_m"]
        to_m = links[-1]["start_m"] + result["road"]["zone_m"]
        print(
            f"Station {name}: {counted(len(beams), 'beam')}, from {from_m:g} to {to_m:g} m; "
            f"at best {best['rate_gbps'] * scale:.2f} {unit} "
            f"(beam {best['beam']}, {best['start_m']:g} m)"
        )
    for what, key in (("No beam", "gaps_m"), ("Few samples", "few_samples_m")):
        spans = [f"{start:g} to {end:g} m" for start, end in result[key]]
        print(f"{what}: {listed(spans, 12) or 'nowhere'}")
    if result["support"]:
        _support(result["support"])
    print(f"Drawn in {result['out']}")


def _support(facts: Result) -> None:
    print(
        "Choice: {choice_zones:,} of {covered_zones:,} covered zones have two beams or more that "
        "carry data; {handover_zones:,} have two stations or more".format(**facts)
    )
    drives = counted(facts["drives"], "drive") if facts["drives"] else "no timed drives"
    print(
        f"Evidence: {drives}, {facts['samples']:,} samples, {facts['measurements']:,} "
        f"measurements; typically {facts['samples_per_link']:g} for a beam in a zone"
    )
    if facts["suggested_zone_m"]:
        print(
            "Spacing: samples lie {spacing_m:g} m apart; this log suits road.zone_m = "
            "{suggested_zone_m:g} or more".format(**facts)
        )
    if refresh := facts["slow_refresh"]:
        print(
            "Refresh: samples come every {sample_s:g} s but their values change only every "
            "{refresh_s:g} s, so {repeated_share:.0%} repeat the one before. At network.probe_age "
            "= 1 a policy then sees the very value that it is scored on, which flatters "
            "it".format(**refresh)
        )
    if facts["doubts"]:
        print(f"This log is weak support for a result: {'; '.join(facts['doubts'])}.")
    else:
        print("This log can support a result.")
