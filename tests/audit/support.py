"""A tiny study, and the means of someone who holds all its files."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from typer.testing import CliRunner

from regfrt import pipeline
from regfrt.cli import app
from regfrt.support.package import REFERENCE_CASES

ROOT = Path(__file__).resolve().parents[2]
MANIFEST = "manifest-sha256.txt"
SPEC = """\
spec_version: 1
study: {id: TINY, simulated: true}
seed: 7
data:
  subject: id
  arm: {column: arm, treated: 1, control: 0}
  trial: {file: small.csv, where: {source: trial}}
  external:
    - {name: registry, file: small.csv, where: {source: external}}
covariates:
  x1: {type: numeric}
endpoints:
  y: {type: continuous, column: y}
inference: {draws: 9}
analyses:
  - {id: main, role: primary, borrowing: full, exact_ci: false}
"""


def write_study(folder, spec=SPEC):
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(REFERENCE_CASES / "small.csv", folder)
    (folder / "study.yaml").write_text(spec, encoding="utf-8")
    return folder / "study.yaml"


def quick_run(spec, out, **options):
    return pipeline.run(spec, out, **{"engine": "reference", "report": False, "jobs": 1} | options)


def regfrt(*arguments, status=0, env=None):
    """The output of a command that ends with `status`, and not by an exception."""
    result = CliRunner().invoke(app, list(map(str, arguments)), env=env, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def start_python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(command, env=env, text=True, **pipes)


def edit(path, old, new):
    content = path.read_bytes()
    assert old.encode() in content
    path.write_bytes(content.replace(old.encode(), new.encode(), 1))


def snapshot(folder):
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def read_entries(ledger):
    return [json.loads(line) for line in ledger.read_bytes().splitlines()]


def actions(spec):
    return [entry["action"] for entry in read_entries(spec.with_suffix(".ledger.jsonl"))]


def digest(content):
    return hashlib.sha256(content).hexdigest()


def canonical(value):
    """RFC 8785, for the plain values that a ledger holds."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()


def seal(folder, name):
    """One of the files that seal a folder, by its name in a run."""
    flat = name.removesuffix(".txt").replace(".", "-")
    return next(folder.rglob(f"seal-{flat}.txt"), folder / name)


def listing(folder, *left_out):
    files, skipped = snapshot(folder), [seal(folder, name) for name in left_out]
    names = [name for name in files if folder / name not in skipped and "signatures" not in name]
    return "".join(f"{digest(files[name])}  {name}\n" for name in sorted(names)).encode()


def rewrite_manifest(folder):
    seal(folder, MANIFEST).write_bytes(listing(folder, MANIFEST))


def rechain(entries, last=None):
    for entry in entries:
        entry["sequence"] = last["sequence"] + 1 if last else 1
        entry["previous"] = last["sha256"] if last else None
        del entry["sha256"]
        entry["sha256"] = digest(canonical(entry))
        last = entry
    return entries


def write_entries(ledger, entries):
    ledger.write_bytes(b"".join(canonical(entry) + b"\n" for entry in entries))


def reseal(folder, change=lambda entries: None):
    """Make record, ledger and manifest agree with the files again, by the documented formats."""
    entries = read_entries(seal(folder, "ledger.jsonl"))
    change(entries)
    *_, started, finished = rechain(entries)
    record = json.loads(seal(folder, "folder.json").read_bytes()) | {"started": started["sha256"]}
    seal(folder, "folder.json").write_bytes(canonical(record))
    finished["details"] |= {
        "start": started["sequence"],
        "contents_sha256": digest(listing(folder, MANIFEST, "ledger.jsonl")),
        "results_sha256": digest(seal(folder, "results.json").read_bytes()),
    }
    write_entries(seal(folder, "ledger.jsonl"), rechain(entries))
    rewrite_manifest(folder)
