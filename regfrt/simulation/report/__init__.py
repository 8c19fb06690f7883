"""The report of a simulation study."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from regfrt.audit.formats import sha256
from regfrt.audit.trail import Trail
from regfrt.report import Rendered, Table, cover, render_document, wording
from regfrt.report.context import Context
from regfrt.report.tables import record, specification
from regfrt.simulation import findings
from regfrt.simulation.characteristics import on_own_sides
from regfrt.simulation.conditional import conditioning
from regfrt.simulation.report import characteristic_tables, description, figures
from regfrt.simulation.resolved_scenario import Plan
from regfrt.simulation.scenario import generator_of
from regfrt.spec import spec_sha256

MOST_ROWS = 600
"""Beyond this many rows of characteristics, the report leaves the tables to the CSV file."""


def write_report(
    plan: Plan, table: pd.DataFrame, sizes: pd.DataFrame | None, trail: Trail, folder: Path
) -> Rendered:
    """Write `report.html` and, where Pango is installed, `report.pdf`."""
    table, family = on_own_sides(plan.spec, table), generator_of(plan.endpoint)
    front = cover("Operating characteristics", plan.spec, trail)
    facts = [("Scenario SHA-256", spec_sha256(plan.scenario))]
    facts += [("Frozen spec SHA-256", spec_sha256(plan.frozen))] if plan.frozen else []
    facts += [fact for fact in front.facts if fact[0] != "Spec SHA-256"]
    search = []
    if sizes is not None:
        search = [characteristic_tables.search(plan, sizes), figures.search(plan, sizes)]
    return render_document(
        "simulation.html",
        replace(front, facts=facts),
        html=folder / "report.html",
        pdf=folder / "report.pdf",
        plan=plan,
        trail=trail,
        wording=wording,
        ledger=record.ledger(trail),
        signatures=record.signatures(trail),
        analyses=_analyses(plan),
        inputs=record.inputs({path: sha256(content) for path, content in plan.inputs.items()}),
        generator=description.generator(plan),
        covariates=description.covariates(plan),
        preparation=family.preparation_in_words(plan.endpoint),
        truth=family.truth_in_words(plan.endpoint),
        conditional=any(map(conditioning, plan.spec.analyses)),
        losses=description.losses(plan),
        grid=description.grid(plan),
        cautions=list(findings.cautions(plan, table)),
        sample_sizes=list(findings.sample_size_sentences(sizes)),
        worst_errors=list(findings.worst_error_sentences(plan, table)),
        overview=characteristic_tables.overview(plan, table),
        tables=characteristic_tables.details(plan, table) if len(table) <= MOST_ROWS else {},
        figures=figures.all_figures(plan, table),
        search=search,
    )


def _analyses(plan: Plan) -> Table:
    """The table of analyses as in a trial's report, with only their names and methods."""
    stated = plan.spec.analyses[:-1] if plan.scenario.limit else plan.spec.analyses
    table = specification.analyses(Context(plan.spec.model_copy(update={"analyses": stated})))
    rows = [row[::2] for row in table.rows]
    return replace(table, columns=table.columns[::2], rows=rows, align="ll")
