"""What a sweep leaves for its reader: tables, figures, and one page that holds them all."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from plql import __version__, files
from plql.studies import charts
from plql.studies.series import Finished
from plql.studies.study import METRICS

Row = Mapping[str, Any]
_FIRST = ("rate_gbps", "handovers", "disconnection", "share_of_optimal")  # columns of results.csv


def write_tables(folder: Path, studies: Mapping[str, Finished]) -> None:
    """Every point's scores, and every point's curve."""
    scores, curves = [], []
    for study, finished in studies.items():
        for point, result in finished:
            settings, curve = point.settings, result["curve"]
            agent = "" if "policy" in point.code else settings.agent.label
            seeds = {"road.seed": settings.road.seed, "run.seed": settings.run.seed}
            axes = {key: value for key, value in point.axes.items() if key != "agent.name"}
            names = {"study": study, "case": point.case, "agent.name": agent} | axes | seeds
            for policy, score in result["policies"].items():
                metrics = {key: score[key] for key in (*_FIRST, *METRICS) if key in score}
                scores.append(names | {"policy": policy} | metrics)
            for values in zip(*curve.values(), strict=True):
                curves.append(names | dict(zip(curve, values, strict=True)))
    for name, rows in (("results.csv", scores), ("curves.csv", curves)):
        files.write_csv(folder / name, rows, dict.fromkeys(key for row in rows for key in row))


def write_page(
    folder: Path,
    title: str,
    drawn: Sequence[tuple[charts.Chart, Mapping[str, bytes]]],
    notes: Sequence[str],
    claims: Sequence[Row],
) -> Path:
    files.make_folder(folder / "figures")
    figures = []
    for (spec, panels, _), images in drawn:
        for kind, image in images.items():
            with files.replacing(folder / "figures" / f"{spec.name}.{kind}") as file:
                file.write(image)
        rows = charts.table(spec, panels)
        files.write_csv(folder / "figures" / f"{spec.name}.csv", rows)
        png, repeats = base64.b64encode(images["png"]).decode(), min(r["repeats"] for r in rows)
        paired = bool(panels[0].differences)
        figures.append(dict(spec) | {"png": png, "repeats": repeats, "paired": paired})
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("plql.studies", "."), autoescape=True
    )
    page = templates.get_template("report.html").render(
        title=title, figures=figures, notes=notes, claims=claims, version=__version__
    )
    files.write_text(folder / "report.html", page)
    return folder / "report.html"
