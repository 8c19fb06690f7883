"""`adrg.pdf`, the analysis data reviewer's guide."""

import textwrap
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path, PurePosixPath

from regfrt.audit import contents
from regfrt.audit.disk import take_inventory
from regfrt.audit.trail import CANNOT_SHOW, Since, Trail
from regfrt.audit.verification import NEEDED
from regfrt.report import Rendered, Table, cover, render_document, wording
from regfrt.report.context import Context
from regfrt.results import Results
from regfrt.spec.sources import filter_in_words
from regfrt.submission.corrections import known_errors
from regfrt.submission.datasets import Dataset
from regfrt.submission.ectd import Layout
from regfrt.submission.figures import HEADINGS, figures, footnote
from regfrt.submission.programs import libraries, pinned_environment
from regfrt.submission.stored import Run
from regfrt.submission.tally import TOLERANCE

FIRST_DRAWS = 5
"""How many draws the guide has the reference engine redo, which may need seconds for each."""


def write_guide(
    folder: Path,
    places: Layout,
    run: Run,
    results: Results,
    datasets: list[Dataset],
    trail: Trail,
    since: Since | None,
) -> Rendered:
    """Write the reviewer's guide into `folder`, which holds the rest of the package, unsealed."""
    spec, pinned = results.spec, pinned_environment(run.environment)
    seals = contents.Seals(places.programs)
    paths = [*take_inventory(folder).hashes, places.guide, *map(seals.path, NEEDED)]
    return render_document(
        "adrg.html",
        cover("Analysis data reviewer's guide", spec, trail),
        pdf=folder / places.guide,
        spec=spec,
        results=results,
        trail=trail,
        context=Context(spec, results),
        wording=wording,
        filter_in_words=filter_in_words,
        known_errors=known_errors(run, results.data),
        places=places,
        manifest=seals.path(contents.MANIFEST),
        since=since,
        cannot_show=CANNOT_SHOW,
        libraries=len(libraries(pinned, light=False)),
        run_environment=run.environment,
        pinned=pinned,
        python=".".join(pinned.python.split(".")[:2]),
        tolerance=f"{TOLERANCE:g}",
        first_draws=FIRST_DRAWS,
        tree=_tree(paths),
        dataset_table=_datasets(datasets),
        variable_table=_variables(datasets),
        expected_table=_expected(results),
    )


def _datasets(datasets: list[Dataset]) -> Table:
    rows = []
    for dataset in datasets:
        keys = ", ".join(map(dataset.variable_of, dataset.keys))
        content = f"{dataset.label}\n{dataset.structure}"
        rows.append([dataset.file, content, f"{len(dataset.frame):,}", keys])
    return Table(
        title="Data sets",
        columns=["File", "Content", "Rows", "Keys"],
        rows=rows,
        align="llrl",
        footnotes=["A data set that would have no rows is left out."],
    )


def _variables(datasets: list[Dataset]) -> Table:
    """The table of variables in the data sets whose columns come from the spec."""
    rows = []
    for dataset in datasets:
        if dataset.table == "analysis_data" or dataset.table.startswith("source/"):
            rows.append([dataset.name])
            for column in dataset.columns:
                meaning = dataset.meanings[column.column]
                origin = f"{meaning.origin}: {meaning.derivation}"
                rows.append([", ".join(column.variables), column.column, meaning.label, origin])
    return Table(
        title="Variables of the subject-level data sets",
        columns=["Variable", "Name in the spec", "Label", "Origin"],
        rows=rows,
        align="llll",
        footnotes=[
            "A variable with a predecessor is a copy of it. Each data set also has STUDYID. "
            "define.xml describes every variable."
        ],
    )


def _expected(results: Results) -> Table:
    spec = results.spec
    return Table(
        title="Results that the reanalysis should give",
        population=Context(spec, results).population(),
        columns=["Analysis", *HEADINGS],
        rows=[
            [name, *cells]
            for result in results.analyses
            for name, cells in figures(result, spec).items()
        ],
        footnotes=[footnote(results)],
    )


def _tree(paths: Iterable[str]) -> str:
    """List `paths` as text: each folder on a line, with its files below it."""
    files = sorted(map(PurePosixPath, paths), key=lambda path: (path.parent, path.name))
    blocks = []
    for folder, inside in groupby(files, lambda path: path.parent):
        names = "  ".join(path.name for path in inside)
        lines = textwrap.wrap(names, 80, break_on_hyphens=False)
        blocks.append("\n    ".join([f"{folder}/", *lines]))
    return "\n".join(blocks)
