"""What a sweep leaves for its reader: tables, figures, and one page that holds them all."""

import base64
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from plql import __version__
from plql.app.studies import charts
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
    """Every point's scores, and every point's curve."""
    scores, curves = [], []
    for study, finished in studies.items():
        for point, result in finished:
            settings, curve = point.settings, result["curve"]
            agent = "" if "policy" in point.code else settings.agent.label
            seeds = {"road.seed": settings.road.seed, "run.seed": settings.run.seed}
            axes = {key: value for key, value in point.axes.items() if key != "agent.name"}
            names = {"study": study, "case": point.case, "agent.name": agent} | axes | seeds
            if point.log:
                names |= {"log": point.log, "fold": point.fold.number + 1 if point.fold else ""}
            for policy, score in result["policies"].items():
                metrics = {
                    key: score[key] for key in (*_FIRST, *MAP_METRICS, *score) if key in score
                }
                del metrics["ci95"]
                scores.append(names | {"policy": policy} | metrics)
            for values in zip(*curve.values(), strict=True):
                curves.append(names | dict(zip(curve, values, strict=True)))
    for name, rows in (("results.csv", scores), ("curves.csv", curves)):
        files.write_csv(folder / name, rows, dict.fromkeys(key for row in rows for key in row))


def write_table(folder: Path, table: Table) -> dict[str, Any]:
    """As CSV and as LaTeX. Returns what a sweep's result says of it."""
    paths = {"csv": folder / "table.csv", "latex": folder / "table.tex"}
    files.write_csv(paths["csv"], table.rows, dict.fromkeys(k for row in table.rows for k in row))
    header, *lines = (" & ".join(map(_latex, line)) + r" \\" for line in table.cells)
    names = table.cells[0].index("policy") + 1
    latex = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{_latex(table.caption)}}}",
        r"\resizebox{\linewidth}{!}{%",
        rf"\begin{{tabular}}{{{'l' * names}{'r' * (len(table.cells[0]) - names)}}}",
        *(r"\toprule", header, r"\midrule", *lines, r"\bottomrule"),
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    files.write_text(paths["latex"], "\n".join(latex) + "\n")
    return table._asdict() | {kind: str(path) for kind, path in paths.items()}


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
    files.make_folder(folder / "figures")
    figures = []
    for (spec, panels, *_, over), images in drawn:
        for kind, image in images.items():
            with files.replacing(folder / "figures" / f"{spec.name}.{kind}") as file:
                file.write(image)
        rows = charts.table(spec, panels)
        files.write_csv(folder / "figures" / f"{spec.name}.csv", rows)
        png, repeats = base64.b64encode(images["png"]).decode(), min(r["repeats"] for r in rows)
        paired = bool(panels[0].differences)
        figures.append(
            dict(spec) | {"png": png, "repeats": repeats, "paired": paired, "over": over}
        )
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("plql.app.studies", "."), autoescape=True
    )
    page = templates.get_template("report.html").render(
        title=title, figures=figures, notes=notes, claims=claims, table=table, version=__version__
    )
    files.write_text(folder / "report.html", page)
    return folder / "report.html"
