"""What a sweep leaves for its reader: tables, figures, and one page that holds them all."""

import base64
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from plql import __version__
from plql.app.studies import charts
from plql.app.studies.points import Point
from plql.app.studies.series import Finished
from plql.app.studies.study import MAP_METRICS
from plql.app.studies.summary_table import Table
from plql.core import files

Row = Mapping[str, Any]
_FIRST = ("rate_gbps", "handovers", "disconnection", "share_of_optimal")  # columns of results.csv
_LATEX = str.maketrans(
    {letter: "\\" + letter for letter in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"±": r"$\pm$", "<": "$<$", ">": "$>$", "[": "{[}", "*": "{*}", "\n": " "}
)


def write_tables(folder: Path, studies: Mapping[str, Finished]) -> None:
    """Write every point's scores to results.csv, and its learning curve to curves.csv."""
    scores = []
    curves = []
    for study, finished in studies.items():
        for point, result in finished:
            names = _naming_columns(study, point)
            for policy, score in result["policies"].items():
                keys = (*_FIRST, *MAP_METRICS, *score)
                metrics = {key: score[key] for key in keys if key in score and key != "ci95"}
                scores.append(names | {"policy": policy} | metrics)
            curve = result["curve"]
            for values in zip(*curve.values(), strict=True):
                curves.append(names | dict(zip(curve, values, strict=True)))
    _write_rows(folder / "results.csv", scores)
    _write_rows(folder / "curves.csv", curves)


def _naming_columns(study: str, point: Point) -> dict[str, Any]:
    """The columns that say which point a row belongs to."""
    settings = point.settings
    agent = "" if "policy" in point.code else settings.agent.label
    columns: dict[str, Any] = {"study": study, "case": point.case, "agent.name": agent}
    columns |= {key: value for key, value in point.axes.items() if key != "agent.name"}
    columns |= {"road.seed": settings.road.seed, "run.seed": settings.run.seed}
    if point.log:
        columns |= {"log": point.log, "fold": point.fold.number + 1 if point.fold else ""}
    return columns


def _write_rows(path: Path, rows: Sequence[Row]) -> None:
    """Write a CSV file with every column that any row has."""
    files.write_csv(path, rows, dict.fromkeys(key for row in rows for key in row))


def write_table(folder: Path, table: Table) -> dict[str, Any]:
    """Write the table as CSV and as LaTeX. Returns its entry in a sweep's result."""
    paths = {"csv": folder / "table.csv", "latex": folder / "table.tex"}
    _write_rows(paths["csv"], table.rows)
    header = table.cells[0]
    name_columns = header.index("policy") + 1
    alignment = "l" * name_columns + "r" * (len(header) - name_columns)
    latex = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{_latex(table.caption)}}}",
        r"\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        " & ".join(map(_latex, header)) + r" \\",
        *_latex_lines(table, name_columns),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    files.write_text(paths["latex"], "\n".join(latex) + "\n")
    entry = {"rows": table.rows, "cells": table.cells, "caption": table.caption}
    return entry | {kind: str(path) for kind, path in paths.items()}


def _latex_lines(table: Table, name_columns: int) -> Iterator[str]:
    """The table's body. A place of the grid is named once, and a blank value is a dash."""
    for number, line in enumerate(table.cells[1:], 1):
        *place, policy = map(_latex, line[:name_columns])
        if number in table.place_starts:
            yield r"\midrule"
        else:
            place = [""] * len(place)
        if number in table.difference_starts:
            yield rf"\cmidrule{{{name_columns}-{len(line)}}}"
        values = [_latex(cell) or "--" for cell in line[name_columns:]]
        yield " & ".join([*place, policy.replace(" - ", " $-$ "), *values]) + r" \\"


def _latex(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", text.translate(_LATEX))


def write_page(
    folder: Path,
    title: str,
    drawn: Sequence[tuple[charts.Chart, Mapping[str, bytes]]],
    notes: Sequence[str],
    claims: Sequence[Row],
    table: Table | None,
) -> Path:
    """Write report.html and the files of its figures. Returns the page's path."""
    files.make_folder(folder / "figures")
    figures = [_write_figure(folder / "figures", chart, images) for chart, images in drawn]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("plql.app.studies", "."), autoescape=True
    )
    page = templates.get_template("report.html").render(
        title=title, figures=figures, notes=notes, claims=claims, table=table, version=__version__
    )
    files.write_text(folder / "report.html", page)
    return folder / "report.html"


def _write_figure(folder: Path, chart: charts.Chart, images: Mapping[str, bytes]) -> dict[str, Any]:
    """Write a chart's images and numbers. Returns what the page shows of it."""
    spec = chart.spec
    for kind, image in images.items():
        with files.replacing(folder / f"{spec.name}.{kind}") as file:
            file.write(image)
    rows = charts.table(spec, chart.panels)
    files.write_csv(folder / f"{spec.name}.csv", rows)
    return dict(spec) | {
        "png": base64.b64encode(images["png"]).decode(),
        "repeats": min(row["repeats"] for row in rows),
        "paired": bool(chart.panels[0].differences),
        "over": chart.over,
    }
