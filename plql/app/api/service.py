"""Running a service, and asking how it is doing."""

import logging
import pickle
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from plql.app.api import service_start
from plql.app.api.inputs import Logs, Overrides, gather
from plql.core import files
from plql.core.config import StrPath
from plql.core.errors import InputError
from plql.core.interrupts import stop_requests
from plql.fleet.backends.ray_session import check_ready
from plql.fleet.enodeb import update_log
from plql.fleet.enodeb.store import SharedStore
from plql.fleet.runs.folder import NO_CURVE, Checkpoint, RunFolder
from plql.methods.update_rules.own_type import load_own_agent
from plql.road.outline import Outline
from plql.service.enodeb.server import Watch, listen, run_service
from plql.service.power.power_history import History, read_history
from plql.service.protocol import KEY_FILE, await_key, key_path
from plql.service.start_options import Options, read_options, resume_command, write_options
from plql.service.vehicles.rpc import RpcClient

_STARTING_S = 120.0  # how long to wait for a service that is starting
_NO_HISTORY = "--picture: only a service whose ticks carry power keeps a history"
_MAY_BE_FROZEN = (
    "warning: this folder does not say whether its service was frozen, so it now learns. If it "
    "should not, stop it before any vehicle joins, and add --frozen"
)


def serve(
    *,
    config: StrPath | None = None,
    overrides: Overrides | None = None,
    log: Logs | None = None,
    coverage: StrPath | None = None,
    start_from: StrPath | None = None,
    online: bool | None = None,
    agent: Any = None,
    frozen: bool | None = None,
    audit: bool | None = None,
    address: str | None = None,
    out: StrPath | None = None,
    resume: StrPath | None = None,
    http: int | None = None,
    http_host: str | None = None,
    no_http: bool = False,
    watch: Watch | None = None,
) -> dict[str, Any]:
    """Keep an eNodeB running for outside vehicles, until Ctrl-C or SIGTERM.

    Args:
        config, overrides, log: the settings and the road, as for `load_map`.
        coverage: or else the road as a file of station, beam, from_m and to_m.
        start_from, frozen: or else a run's road and model; and whether to stop learning.
        online: learn from the power that ticks carry. Of the road, only its frame is taken.
        agent, audit, address, out: as for `run_training`.
        resume: the folder of a service, which goes on as it was started unless told otherwise.
        http, http_host: the port and the host on which to take ticks over HTTP. Default: loopback.
        no_http: take none, though the service that is resumed did.
        watch: called with the status once a second.

    Returns:
        The count of `updates`, the folder in `out`, and the `resume_command`.
    """
    flags = {
        "log.file": log,
        "log.online": online,
        "agent.name": agent,
        "run.audit": audit,
        "run.address": address,
    }
    values = gather(config, overrides, flags)
    sources = [source for source in (log, coverage, start_from, resume) if source is not None]
    if len(sources) > 1 or (resume and out):
        raise InputError(
            "give one of --log, --coverage, --from and --resume; --resume has no --out"
        )
    if frozen and not (start_from or resume):
        raise InputError("--frozen needs a model to decide by: add --from RUN")
    if no_http and http is not None:
        raise InputError("give --http or --no-http, and not both")
    stored_in = resume or start_from
    run = RunFolder.open(stored_in) if stored_in else None
    is_online = run.read_settings().log.online if run else values.get("log.online")
    named = values.get("agent.name")
    values, code = load_own_agent(values, online=bool(is_online))
    given = {
        "frozen": None if frozen is None else bool(frozen),
        "http": None if http is None else int(http),
        "http_host": http_host,
        "agent": named if code and isinstance(named, str) else None,
    }

    with ExitStack() as stack:
        options = Options()
        if run and resume:
            stack.enter_context(files.exclusive(run.path))
            options = _options_of(run, is_told=frozen is not None)
        changes = {key: value for key, value in given.items() if value is not None}
        options = options.model_copy(update=changes | ({"http": None} if no_http else {}))
        listener = None
        if options.http is not None:
            listener = stack.enter_context(listen(options.http_host, options.http))

        if not run:
            start = service_start.on_a_road(values, code, coverage)
        elif resume:
            _require_code(run, has_code=code is not None, frozen=options.frozen)
            start = service_start.resumed(run, values, code, frozen=options.frozen)
        else:
            start = service_start.from_a_run(run, values, code, frozen=options.frozen)
        check_ready(1, start.served.settings.run.address)
        store = stack.enter_context(SharedStore.create(start.served.state))
        folder = run if run and resume else stack.enter_context(RunFolder.create(out))
        _prepare(folder, start, options)
        stack.enter_context(stop_requests())
        run_service(start.served, store, folder, listener, watch or (lambda _: None))
        return {
            "updates": int(store.state["applied"]),
            "out": str(folder.path),
            "resume_command": resume_command(folder.path),
        }


def _options_of(folder: RunFolder, *, is_told: bool) -> Options:
    """Those of a service that is resumed. `is_told` whether to be frozen, or not."""
    if not folder.is_service:
        raise InputError(
            f"{folder.path}: is a training run; serve it with {folder.serve_command()}"
        )
    if options := read_options(folder.path):
        return options
    if not (folder.is_survey or is_told) and _may_have_been_frozen(folder):
        logging.getLogger("plql").warning(_MAY_BE_FROZEN)
    return Options(frozen=folder.is_survey)


def _may_have_been_frozen(folder: RunFolder) -> bool:
    """Whether it began from a run, and has learned nothing since."""
    _, head_start = folder.read_origin(like={})
    applied = folder.read_checkpoint({"applied": np.zeros((), np.int64)}).state["applied"]
    return head_start > 0 and not applied


def _require_code(folder: RunFolder, *, has_code: bool, frozen: bool) -> None:
    """A frozen table needs none."""
    settings = folder.read_settings()
    if settings.agent.own_class and not has_code and (settings.log.online or not frozen):
        raise InputError(
            f"this service runs your own {settings.agent.own_class}, and plql never loads code "
            f"that a folder names. Give it again: {resume_command(folder.path, to_learn=True)}"
        )


def _prepare(folder: RunFolder, start: service_start.Start, options: Options) -> None:
    """Write all that the service can be resumed from."""
    served = start.served
    if start.origin is not None:
        folder.write_origin(start.origin)
        folder.start(served.settings, served.config.info.radio_map, served.logged)
    else:
        (folder.path / KEY_FILE).unlink(missing_ok=True)  # a killed service leaves its key
        if served.settings.run.audit:
            update_log.rewind(folder.log, served.logged, served.logged_count)
        folder.write_settings(served.settings)
    write_options(folder.path, options)
    folder.write_checkpoint(Checkpoint(served.checkpoint, NO_CURVE, final=options.frozen))


def service_status(service: StrPath, *, picture: StrPath | None = None) -> dict[str, Any]:
    """How `service` is doing: a folder, or a key file.

    Args:
        picture: a file in which to draw its history, if its ticks carry power. For that the service
            need not be running; the result then has only the figures of its history.
    """
    picture_path = files.picture_path(picture) if picture else None
    path = key_path(service)
    folder = RunFolder(path.parent)
    if picture_path and folder.is_service and not files.is_in_use(folder.path):
        if not folder.read_settings().log.replay:
            raise InputError(_NO_HISTORY)
        history = History(read_history(folder))
        status = history.figures(Outline.of(folder.read_map()), time.time()) | {"running": False}
        return status | _drawn(history, picture_path)
    key = await_key(path, _STARTING_S, launching=False)
    with closing(RpcClient(path, key)) as rpc:
        status = rpc.call("status") | {"http_url": key.http_url, "running": True}
        if not picture_path:
            return status
        if "recent" not in status:
            raise InputError(_NO_HISTORY)
        return status | _drawn(History(pickle.loads(rpc.call("history"))), picture_path)


def _drawn(history: History, path: Path) -> dict[str, str]:
    from plql.service.power.history_figure import history_figure  # matplotlib is slow to import

    history_figure(history, time.time()).save(path)
    return {"picture": str(path)}
