"""The commands of the live service."""

import sys
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import plql
from plql.cli import options, terminal, text
from plql.cli.options import Address, Audit, Config, Json, Log, Set

Service = Annotated[
    Path, Argument(metavar="SERVICE", help="The service's folder, or its key file.")
]


def serve(
    config: Config = None,
    assignments: Set = None,
    log: Log = None,
    coverage: Annotated[
        Path | None, Option(metavar="FILE", help="The road, as station, beam, from_m, to_m.")
    ] = None,
    start_from: Annotated[
        Path | None, Option("--from", metavar="RUN", help="Start with this run's road and table.")
    ] = None,
    agent: Annotated[
        str | None, Option(metavar="NAME", help="paper, zoned, planner, or FILE.py:Class.")
    ] = None,
    frozen: Annotated[bool, Option("--frozen", help="Decide without learning.")] = False,
    audit: Audit = False,
    address: Address = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The service's folder.")] = None,
    resume: Annotated[Path | None, Option(metavar="DIR", help="Restart that service.")] = None,
    http: Annotated[int | None, Option(metavar="PORT", help="Also take ticks over HTTP.")] = None,
    http_host: Annotated[str, Option(metavar="HOST", help="Where HTTP listens.")] = "127.0.0.1",
    as_json: Json = False,
) -> None:
    """Keep an eNodeB running for outside vehicles, until Ctrl-C or SIGTERM."""
    seconds = count()

    def watch(status: dict[str, Any]) -> None:
        if (second := next(seconds)) == 0:
            where = f", and at {status['http_url']}" * bool(status["http_url"])
            command = "status" if coverage or resume or start_from else "drive"
            print(
                f"Serving in {status['out']}{where}. Try: plql {command} {status['out']}",
                file=sys.stderr,
            )
        elif second % 30 == 0:
            text.status(status)

    with terminal.exits(as_json):
        result = plql.serve(
            config=config,
            overrides=options.overrides(assignments),
            log=options.logs(log),
            coverage=coverage,
            start_from=start_from,
            agent=agent,
            frozen=frozen,
            audit=audit or None,
            address=address,
            out=out,
            resume=resume,
            http=http,
            http_host=http_host,
            watch=watch,
        )
    terminal.show(result, as_json, text.served)


def drive(
    service: Service,
    learners: Annotated[int, Option(metavar="N", help="Simulated vehicles.")] = 10,
    transitions: Annotated[int, Option(metavar="N", help="In all.")] = 100_000,
    seed: Annotated[int | None, Option(metavar="N", help="Default: new trips each time.")] = None,
    config: Config = None,
    assignments: Set = None,
    log: Log = None,
    as_json: Json = False,
) -> None:
    """Attach simulated vehicles to a running service."""
    with terminal.exits(as_json), terminal.progress("transitions") as progress:
        result = plql.drive(
            service,
            learners=learners,
            transitions=transitions,
            seed=seed,
            config=config,
            overrides=options.overrides(assignments),
            log=options.logs(log),
            progress=progress,
        )
    terminal.show(result, as_json, text.driven)


def status(service: Service, as_json: Json = False) -> None:
    """Show a running service's vehicles, updates a second, staleness and recent rate."""
    with terminal.exits(as_json):
        result = plql.service_status(service)
    terminal.show(result, as_json, text.status)
