"""The files that show scores on drives in more detail, and the checks of their paths."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from plql.core import files
from plql.core.config import StrPath
from plql.core.errors import InputError, collecting
from plql.road.radio_map import RadioMap
from plql.scoring.evaluation import Scores

_OF_A_RUN = "curve.csv", "curve.png", "policy.png"  # a run writes these when it ends


def check_outputs(by_flag: Mapping[str, StrPath | None], run: StrPath | None) -> None:
    """Raise unless each is a new file of its own, with a known suffix. `run` is a run's folder."""
    taken = {}
    if run is not None:
        folder = Path(run).resolve()
        taken = {folder / name: "the run" for name in _OF_A_RUN} | {folder: "the run"}
    problems: list[str] = []
    for flag, name in by_flag.items():
        if not name:
            continue
        *suffixes, last = files.TABLES if flag == "--samples" else files.PICTURES
        path = Path(name)
        with collecting(problems):
            if path.suffix.lower() not in (*suffixes, last):
                raise InputError(f"{flag} {name}: must end in {', '.join(suffixes)} or {last}")
            if (other := taken.setdefault(path.resolve(), flag)) != flag:
                raise InputError(f"{name}: {other} and {flag} each need a file of their own")
            files.check_new(path)
    if problems:
        raise InputError(*problems)


class Details(NamedTuple):
    """The files that were asked for, of those that `replay` and an on-line run both give."""

    samples: StrPath | None
    distribution: StrPath | None

    @property
    def by_flag(self) -> dict[str, StrPath]:
        flags = {"--samples": self.samples, "--distribution": self.distribution}
        return {flag: name for flag, name in flags.items() if name}

    @property
    def facts(self) -> dict[str, str]:
        """What a result says of them. Its `samples` is a count."""
        keys = {"samples_file": self.samples, "distribution": self.distribution}
        return {key: str(name) for key, name in keys.items() if name}

    def check_road(self, radio_map: RadioMap) -> None:
        if self.distribution and not radio_map.in_db:
            raise InputError(
                "--distribution draws the dB lost, so it needs a log of power, and this one has "
                "rates. --samples gives each decision's rate"
            )

    def write(self, scores: Scores) -> None:
        # Imported here, as polars and matplotlib are slow to.
        if self.samples:
            from plql.scoring.decision_rows import decision_rows

            files.write_frames(files.unused(Path(self.samples)), decision_rows(scores))
        if self.distribution:
            from plql.scoring.figures.loss_figure import loss_figure

            loss_figure(scores).save(files.unused(Path(self.distribution)))
