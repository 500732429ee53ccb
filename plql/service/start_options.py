"""How a service was started, beside its settings. A resumed one goes on in the same way."""

from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from plql.core import files
from plql.core.commands import command
from plql.core.config import Section
from plql.core.errors import InputError
from plql.fleet.runs.folder import RunFolder

OPTIONS_FILE = "options.json"
_DAMAGED = "is damaged; restore it from a copy, or delete it and give --frozen and --http again"


class Options(Section):
    version: Literal[1] = 1
    frozen: bool = False
    http: int | None = None
    http_host: str = "127.0.0.1"
    agent: str | None = None  # the user's, for messages alone: a folder must not choose what runs


def write_options(folder: Path, options: Options) -> None:
    files.write_text(folder / OPTIONS_FILE, options.model_dump_json(indent=2) + "\n")


def read_options(folder: Path) -> Options | None:
    """None for a service from before they were kept."""
    path = folder / OPTIONS_FILE
    if not path.exists():
        return None
    try:
        return Options.model_validate(files.read_json(path, 1, _DAMAGED))
    except ValidationError:
        raise InputError(f"{path}: {_DAMAGED}") from None


def resume_command(folder: Path, *, to_learn: bool = False) -> str:
    """`to_learn`: even if it was frozen. A frozen table needs none of the user's code."""
    run = RunFolder(folder)
    options = read_options(folder) or Options()
    agent = run.agent_flag()
    if options.agent:
        agent = ["--agent", options.agent]
    elif options.frozen and not (to_learn or run.read_settings().log.online):
        agent = []
    return command("serve", "--resume", folder, *agent)
