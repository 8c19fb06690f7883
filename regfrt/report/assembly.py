"""The analysis plan and the report, put together from tables, figures and words."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from markupsafe import Markup

from regfrt.audit.trail import Trail
from regfrt.endpoints.estimators import ESTIMATORS, estimator_of
from regfrt.report import footnotes, selection_log, synopsis, wording
from regfrt.report.context import Context
from regfrt.report.deciding import exhibits_of_tests
from regfrt.report.document import Cover, Rendered, render_document
from regfrt.report.endpoint import exhibits_of, of_all_endpoints
from regfrt.report.estimands import estimands, objectives
from regfrt.report.exhibits import APPENDIX, Figure
from regfrt.report.tables import looks, record, specification, subjects
from regfrt.report.tables.contents import SPECIFICATION, keys_in, numbered_tables
from regfrt.report.tables.sensitivity import CHANGES
from regfrt.results import Results
from regfrt.spec import Spec, spec_sha256
from regfrt.spec.analyses import Analysis
from regfrt.spec.cautions import plan_warnings
from regfrt.spec.filters import filter_in_words
from regfrt.spec.guarantee import Test


def cover(title: str, spec: Spec, trail: Trail) -> Cover:
    """The title page of any document about a spec: its hash, its freeze and its signatures."""
    facts = [("Sponsor", spec.study.sponsor)] if spec.study.sponsor else []
    freeze = trail.freeze
    # With departures, the spec in hand is no longer the one that was frozen.
    facts.append(("Spec SHA-256", (freeze and freeze.spec_sha256) or spec_sha256(spec)))
    if freeze:
        when = f"{wording.moment(freeze.time)} by {freeze.user} (ledger entry {freeze.sequence})"
        facts += [("Frozen", when), ("Entry SHA-256", freeze.sha256)]
    else:
        facts.append(("Frozen", "No freeze applies to this draft"))
    if trail.time_stamp:
        facts.append(("Time stamp", trail.time_stamp))
    if trail.amendments:
        facts.append(("Amendments", str(len(trail.amendments))))
    for signature in trail.signatures:
        signed = f"{signature.name}, {wording.moment(signature.time)}; meaning: {signature.meaning}"
        facts.append((f"{signature.subject.capitalize()} signed", signed))
    facts += [("Not pre-specified", departure) for departure in trail.departures]
    facts.append(("Produced", f"{wording.moment(trail.time)} by {trail.user}"))
    return Cover(
        title=title,
        study=spec.study.id,
        subtitle=spec.study.title,
        facts=facts,
        time=trail.time,
        draft=trail.draft,
        not_prespecified=bool(trail.departures),
        simulated=spec.study.simulated,
    )


def write_report(results: Results, trail: Trail, folder: Path) -> Rendered:
    """Write `report.html` and, where Pango is installed, `report.pdf`; at a look, `open/` too."""
    front = cover("Statistical report", results.spec, trail)
    for look in results.summary.looks[-1:]:
        _write_open_report(results, trail, folder / "open")
        if not look.last:
            front = replace(front, title=f"Closed report of look {look.number}", closed=True)
    return render_document(
        "report.html",
        front,
        html=folder / "report.html",
        pdf=folder / "report.pdf",
        word_exhibits=folder / "tables.docx",
        **report_values(results, trail),
    )


def _write_open_report(results: Results, trail: Trail, folder: Path) -> None:
    spec, look, context = results.spec, results.summary.looks[-1], Context(results.spec, results)
    assert spec.interim
    tables = [looks.reached(context, spec.interim), subjects.completeness(context)]
    tables += [subjects.baseline(context, pooled=True)] if spec.covariates else []
    folder.mkdir(exist_ok=True)
    render_document(
        "open.html",
        cover(f"Open report of look {look.number}", spec, trail),
        html=folder / "open-report.html",
        pdf=folder / "open-report.pdf",
        stage=wording.stage(spec, look),
        tables=tables,
        trail=trail,
        planning=False,
        wording=wording,
        ledger=record.ledger(trail),
        signatures=record.signatures(trail),
    )


def write_sap(
    spec: Spec,
    trail: Trail,
    *,
    html: Path | None = None,
    pdf: Path | None = None,
    word: Path | None = None,
) -> Rendered:
    """Write the statistical section of the analysis plan, which needs no data."""
    values = _shared_values(Context(spec), trail)
    keys = (key for section in ("14.1.", "14.2.", APPENDIX) for key in values["keys_in"](section))
    shells = [values["tables"][key] for key in keys if key not in SPECIFICATION]
    front = cover("Statistical analysis plan", spec, trail)
    values["plan_warnings"] = plan_warnings(spec)
    return render_document(
        "sap.html", front, html=html, pdf=pdf, word=word, shells=shells, **values
    )


def report_values(results: Results, trail: Trail) -> dict[str, Any]:
    """The values that the template `report.html` needs: tables, figures, listings and text."""
    # Matplotlib is needed from here on, and not by whoever only verifies or reproduces.
    from regfrt.report.figures import report_figures

    context = Context(results.spec, results)
    values = _shared_values(context, trail)
    return values | {
        "results": results,
        "primary_result": synopsis.primary_result(context, results),
        "page": synopsis.page(context, trail, values["tables"]),
        "figures": report_figures(context, results, values["tables"]),
        "cross_checks": footnotes.by_sentence(
            context, results.spec.analyses, lambda analysis: results[analysis.id].cross_check
        ),
        "fallbacks": record.fallbacks(context, results),
        "inputs": record.inputs({path: file.sha256 for path, file in results.data.inputs.items()}),
        "listings": list(selection_log.listings(context, results)),
    }


def _graph(context: Context) -> Figure | None:
    if not ((plan := context.spec.multiplicity) and plan.method == "graph"):
        return None
    from regfrt.report.figures.graph import graph

    return graph(context, plan)


def _descriptions(spec: Spec, analyses: list[Analysis]) -> list[Markup]:
    """The paragraphs on the analyses' estimators, each once and in the estimators' own order."""
    used = sorted(map(estimator_of, analyses), key=lambda own: ESTIMATORS.index(type(own)))
    design = spec.randomization
    by_stratum = design.design in ("stratified", "clusters") and getattr(design, "strata", None)
    within = Markup(", within the subject's stratum" if by_stratum else "")
    texts = dict.fromkeys(text for estimator in used for text in estimator.describe())
    texts |= dict.fromkeys(filter(None, (spec.test_of(own).description for own in analyses)))
    return [Markup(text).format(within_strata=within) for text in texts]


def _shared_values(context: Context, trail: Trail) -> dict[str, Any]:
    tables, analyses = numbered_tables(context), context.with_counterparts(context.spec.analyses)
    return {
        "context": context,
        "spec": context.spec,
        "trail": trail,
        "planning": context.results is None,
        "tables": tables,
        "keys_in": partial(keys_in, tables),
        "objectives": objectives(context),
        "sensitivity": [key for key in tables if key.partition("/")[0] in CHANGES],
        "by_test": {
            test: [analysis for analysis in analyses if context.validity(analysis).test == test]
            for test in get_args(Test)
        },
        "estimators": [estimator_of(analysis) for analysis in context.spec.analyses],
        "margin_rules": dict.fromkeys(
            Markup(rule)
            for analysis in analyses
            if context.redraws(analysis) and (rule := estimator_of(analysis).margin_rule())
        ),
        "descriptions": _descriptions(context.spec, analyses),
        "test_exhibits": list(exhibits_of_tests(context)),
        "endpoint_sections": dict(
            filter(None, (exhibits_of(context, key).section for key in context.spec.endpoints))
        ),
        "reasons": footnotes.by_sentence(
            context, analyses, lambda analysis: context.validity(analysis).reason
        ),
        "estimands": list(estimands(context)),
        "graph": _graph(context),
        "changes": CHANGES,
        "of_all_endpoints": of_all_endpoints,
        "ledger": record.ledger(trail),
        "signatures": record.signatures(trail),
        "settings": specification.settings,
        "filter_in_words": filter_in_words,
        "wording": wording,
        "footnotes": footnotes,
        "synopsis": synopsis,
    }
