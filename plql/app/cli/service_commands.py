"""The commands of the live service."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from plql.app.cli import service_text, terminal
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
        Path | None, Option("--from", metavar="RUN", help="Start with this run's road and model.")
    ] = None,
    online: Annotated[
        bool | None, Option("--online", help="Learn from the power that ticks carry.")
    ] = None,
    agent: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="paper (default), zoned, planner, or FILE.py:Class. With --online: bayes "
            "(default), ucb, paper, or FILE.py:Class.",
        ),
    ] = None,
    frozen: Annotated[
        bool | None, Option("--frozen/--no-frozen", help="Decide without learning.")
    ] = None,
    audit: Audit = None,
    address: Address = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="The service's folder.")] = None,
    resume: Annotated[
        Path | None, Option(metavar="DIR", help="Restart that service, as it was started.")
    ] = None,
    http: Annotated[int | None, Option(metavar="PORT", help="Also take ticks over HTTP.")] = None,
    http_host: Annotated[
        str | None, Option(metavar="HOST", help="Where HTTP listens. Default: 127.0.0.1.")
    ] = None,
    no_http: Annotated[bool, Option("--no-http", help="With --resume: no longer.")] = False,
    as_json: Json = False,
) -> None:
    """Keep an eNodeB running for outside vehicles. Ctrl-C or SIGTERM stops it."""
    flags = dict(locals())
    can_be_driven = not (coverage or resume or start_from)
    watch = service_text.Watcher(can_be_driven)
    terminal.call("serve", flags | {"watch": watch}, service_text.served)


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
    terminal.call("drive", locals(), service_text.driven, "transitions")


def status(
    service: Service,
    picture: Annotated[
        Path | None, Option(metavar="FILE", help="Draw its history, even if it has stopped.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show a service's vehicles, and how well it is doing."""
    terminal.call("service_status", locals(), service_text.status)


COMMANDS = serve, drive, status
