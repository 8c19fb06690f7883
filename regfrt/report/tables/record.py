"""Tables of a run's record: fallbacks, input files, the ledger and signatures."""

from collections.abc import Mapping

from regfrt.audit.trail import Trail
from regfrt.engine import FALLBACK_MEANINGS
from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.exhibits import INDENT, Table
from regfrt.results import Results
from regfrt.support.numbers import count, percent
from regfrt.support.text import capital

_HASH_DIGITS = 8


def fallbacks(context: Context, results: Results) -> Table | None:
    rows, met = [], set()
    for analysis in context.spec.analyses:
        result, total = results[analysis.id], len(results.draws[analysis.id])
        names = list(dict.fromkeys([*result.fallbacks, *result.fallbacks_observed]))
        met.update(names)
        rows += [[context.name(analysis)]] if names else []
        for name in names:
            times = result.fallbacks.get(name, 0)
            observed = "Yes" if name in result.fallbacks_observed else "No"
            rows.append([INDENT + name, observed, count(times), percent(times / total, 1)])
    if not rows:
        return None
    return Table(
        title="Fallbacks in degenerate cases",
        population=context.population(),
        columns=["Fallback", "Observed assignment", "Assignments", "Share"],
        rows=rows,
        align="lcrr",
        footnotes=[
            "Assignments: how many of the analysis's assignments, the observed one included, met "
            "the fallback at any threshold. Analyses not listed met none.",
            *(f"{name}: {meaning}" for name, meaning in FALLBACK_MEANINGS.items() if name in met),
        ],
    )


def inputs(hashes: Mapping[str, str]) -> Table | None:
    rows = sorted(hashes.items())
    table = Table(title="Input files as read", columns=["File", "SHA-256"], rows=rows, align="lm")
    return table if rows else None


def ledger(trail: Trail) -> Table:
    rows = []
    for event in trail.events:
        time = wording.moment(event.time).removesuffix(" UTC")
        action = "\n".join(filter(None, [capital(event.action), event.detail]))
        spec = (event.spec_sha256 or "")[:_HASH_DIGITS]
        rows.append([str(event.sequence), time, event.user, action, spec])
    return Table(
        title="Ledger of the study",
        columns=["Entry", "Time (UTC)", "User", "Action", "Spec"],
        rows=rows,
        align="rnllm",
        footnotes=[
            f"Spec: the first {_HASH_DIGITS} digits of its SHA-256. Each entry holds the hash of "
            "the one before it.",
            *(f"SHA-256 of entry {last.sequence}: {last.sha256}" for last in trail.events[-1:]),
        ],
    )


def signatures(trail: Trail) -> Table:
    rows = []
    for signed in trail.signatures:
        subject, meaning = signed.subject.capitalize(), signed.meaning.capitalize()
        rows.append(
            [signed.name, subject, meaning, wording.moment(signed.time), signed.fingerprint]
        )
    return Table(
        title="Signatures",
        columns=["Name", "Signed", "Meaning", "Time", "Key"],
        rows=rows,
        align="lnnnm",
        footnotes=[
            "Key: the fingerprint of the signer's public key. A name is only as trustworthy as "
            "the source of that key."
        ],
    )
