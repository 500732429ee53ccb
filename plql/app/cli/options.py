"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Run = Annotated[Path, Argument(metavar="RUN", help="A run folder.")]
Config = Annotated[Path | None, Option(metavar="FILE", help="TOML settings.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="SECTION.KEY=VALUE", help="Override one setting; repeatable."),
]
Log = Annotated[
    list[Path] | None, Option(metavar="FILE", help="A drive log for the road; repeatable.")
]
Samples = Annotated[
    Path | None,
    Option(metavar="FILE", help="Write a row for each policy and decision, as .csv or .parquet."),
]
Distribution = Annotated[
    Path | None, Option(metavar="FILE", help="Draw the distribution of each policy's dB lost.")
]
Audit = Annotated[bool | None, Option("--audit", help="Log every update for `plql audit`.")]
Address = Annotated[
    str | None,
    Option(metavar="HOST:PORT", help="An existing Ray cluster. Default: RAY_ADDRESS, or none."),
]


def value(text: str) -> Any:
    """A flag's value, left for the settings to judge, so that all mistakes are named at once."""
    from plql.core.config import parse_value

    return parse_value(text)
