"""Runs the checks on the installed copy, and writes the qualification report."""

from pathlib import Path
from typing import Literal

from regfrt.audit.disk import staged
from regfrt.audit.environment import Environment, current_environment
from regfrt.audit.formats import Stored, json_bytes
from regfrt.audit.ledger import current_user, now
from regfrt.progress import SILENT, Progress
from regfrt.qualification import agreement, cases, checks
from regfrt.qualification.checks import Check
from regfrt.report import Cover, Rendered, Table, render_document

_GENERATED = "Simulated, with ties, aliased columns, rare events and tiny arms"


class Qualification(Stored):
    """The content of `qualification.json`."""

    qualification_version: Literal[1] = 1
    time: str
    user: str
    passed: bool
    checks: list[Check]
    not_run: list[str]
    environment: Environment


def qualify(
    out: Path, data: Path | None = None, progress: Progress = SILENT
) -> tuple[Qualification, Rendered]:
    """Run the qualification checks, and write their report to `out` whether or not they pass."""
    time = now()
    with staged(out) as folder:
        available, absent = checks.available_cases(data)
        done = [checks.check_stored_values(name, data, progress) for name in available]
        done += [checks.check_engines(*group, progress) for group in checks.comparisons().items()]
        found = Qualification(
            time=time,
            user=current_user(),
            passed=not any(check.failures for check in done),
            checks=done,
            not_run=absent,
            environment=current_environment(),
        )
        (folder / "qualification.json").write_bytes(json_bytes(found))
        return found, _render(found, folder)


def _render(found: Qualification, folder: Path) -> Rendered:
    environment, name = found.environment, f"regfrt {found.environment.regfrt}"
    facts = [
        ("Outcome", "All checks passed" if found.passed else "FAILED"),
        ("Time (UTC)", found.time),
        ("User", found.user),
        ("Platform", f"{environment.platform}, Python {environment.python}"),
        ("Source SHA-256", environment.source_sha256),
    ]
    libraries = Table(
        title="Installed libraries",
        columns=["Library", "Version"],
        rows=sorted(environment.packages.items()),
        align="ll",
    )
    return render_document(
        "qualification.html",
        Cover(title="Qualification report", study=name, facts=facts, time=found.time),
        html=folder / "qualification.html",
        pdf=folder / "qualification.pdf",
        found=found,
        stored=_stored_table(found.checks),
        engines=_engines_table(found.checks),
        libraries=libraries,
    )


def _stored_table(done: list[Check]) -> Table:
    stored = [check for check in done if check.kind == "stored values"]
    return Table(
        title="The compiled engine against values computed in R",
        columns=["Case", "Data", "Values", "Largest\ndifference", "Outcome"],
        rows=[[*_describe(check), _largest(check), _outcome(check)] for check in stored],
        align="llrrc",
        footnotes=[
            "Differences are relative to the larger of 1 and the stored value, and must not "
            f"exceed {cases.TOLERANCE:.0e}."
        ],
    )


def _engines_table(done: list[Check]) -> Table:
    return Table(
        title="The compiled engine against the reference engine",
        columns=["Case", "Data", "Analyses", "Outcome"],
        rows=[[*_describe(check), _outcome(check)] for check in done if check.kind == "engines"],
        align="llrc",
        footnotes=[
            f"Figures must agree to {agreement.TOLERANCE:.0e}, relative to the larger of the "
            "figure and its scale. Selections and fallbacks must be equal."
        ],
    )


def _describe(check: Check) -> list[str]:
    title = _GENERATED if check.data == "generated" else cases.stored_values(check.data)["title"]
    return [check.data, title, f"{check.comparisons:,}"]


def _largest(check: Check) -> str:
    return "undefined" if check.largest_difference is None else f"{check.largest_difference:.1e}"


def _outcome(check: Check) -> str:
    return "FAILED" if check.failures else "Passed"
