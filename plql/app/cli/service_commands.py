"""The commands of the live service."""

from itertools import count
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from plql.app.cli import result_text, terminal
from plql.app.cli.options import Address, Audit, Config, Json, Log, Set

Service = Annotated[
    Path, Argument(metavar="SERVICE", help="The service's folder, or its key file.")
]


def serve(
    config: Config = None,
    overrides: Set = None,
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
    audit: Audit = None,
    address: Address = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The service's folder.")] = None,
    resume: Annotated[Path | None, Option(metavar="DIR", help="Restart that service.")] = None,
    http: Annotated[int | None, Option(metavar="PORT", help="Also take ticks over HTTP.")] = None,
    http_host: Annotated[str, Option(metavar="HOST", help="Where HTTP listens.")] = "127.0.0.1",
    as_json: Json = False,
) -> None:
    """Keep an eNodeB running for outside vehicles. Ctrl-C or SIGTERM stops it."""
    flags = dict(locals())
    seconds = count()

    def watch(status: dict[str, Any]) -> None:
        second = next(seconds)
        if second == 0:
            where = f", and at {status['http_url']}" if status["http_url"] else ""
            command = "status" if coverage or resume or start_from else "drive"
            print(f"Serving in {status['out']}{where}. Try: plql {command} {status['out']}")
        elif second % 30 == 0:
            result_text.status(status)

    terminal.call("serve", flags | {"watch": watch}, result_text.served)


def drive(
    service: Service,
    learners: Annotated[int, Option(metavar="N", help="Simulated vehicles.")] = 10,
    transitions: Annotated[int, Option(metavar="N", help="In all.")] = 100_000,
    seed: Annotated[int | None, Option(metavar="N", help="Default: new trips each time.")] = None,
    config: Config = None,
    overrides: Set = None,
    log: Log = None,
    as_json: Json = False,
) -> None:
    """Attach simulated vehicles to a running service."""
    terminal.call("drive", locals(), result_text.driven, "transitions")


def status(service: Service, as_json: Json = False) -> None:
    """Show a service's vehicles, updates, staleness and recent rate."""
    terminal.call("service_status", locals(), result_text.status)


COMMANDS = serve, drive, status
