"""The page that shows the signatures on a finished folder, whose own documents cannot change."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from regfrt.audit import contents
from regfrt.audit.sealed import Sealed
from regfrt.audit.signatures import Statement
from regfrt.report.document import Cover, render_document
from regfrt.report.exhibits import Table
from regfrt.report.tables.record import signatures
from regfrt.report.wording import moment


def signature_page(folder: Sealed, statement: Statement) -> dict[str, bytes]:
    """The signature page with the new signature, by suffix: HTML, and PDF if Pango is installed."""
    study = _study(folder)
    cover = Cover(
        title="Signature page",
        study=str(study.get("id", folder.record.kind)),
        subtitle=study.get("title"),
        facts=[
            ("Signed", f"The {statement.subject} started at {moment(folder.started.time)}"),
            ("Name", statement.name),
            ("Time", moment(statement.time)),
            ("Meaning", statement.meaning.capitalize()),
            ("Spec SHA-256", folder.record.spec_sha256),
            ("Manifest SHA-256", folder.inventory.hashes[folder.seals.path(contents.MANIFEST)]),
        ],
        time=statement.time,
        simulated=bool(study.get("simulated")) or folder.record.kind == "simulation",
    )
    trail = replace(folder.trail, signatures=[*folder.trail.signatures, statement.printed()])
    tables: dict[str, Any] = {"signatures": signatures(trail), "documents": _documents(folder)}
    with TemporaryDirectory() as scratch:
        html, pdf = Path(scratch, "page.html"), Path(scratch, "page.pdf")
        page = render_document("signature_page.html", cover, html=html, pdf=pdf, **tables)
        return {file.suffix: file.read_bytes() for file in (page.html, page.pdf) if file}


def _study(folder: Sealed) -> dict[str, str]:
    with suppress(KeyError, TypeError, ValueError):
        return dict(json.loads(folder.read(contents.SPEC))["study"])
    return {}


def _documents(folder: Sealed) -> Table:
    shown = (".pdf", ".html", folder.seals.path(contents.RESULTS))
    rows = [
        [name, digest]
        for name, digest in sorted(folder.inventory.hashes.items())
        if name.endswith(shown) and not folder.seals.is_of_a_signature(name)
    ]
    note = f"The signature covers every file listed in {folder.seals.path(contents.MANIFEST)}."
    columns = ["File", "SHA-256"]
    return Table(title="Documents signed", columns=columns, rows=rows, align="lm", footnotes=[note])
