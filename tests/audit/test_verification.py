import itertools
import os
import shutil
import subprocess

import pytest

from regfrt.audit.sealed import verify_folder
from regfrt.errors import VerificationError
from regfrt.runfolder import read_run
from tests.audit.support import (
    MANIFEST,
    digest,
    edit,
    quick_run,
    regfrt,
    reseal,
    rewrite_manifest,
    snapshot,
    start_python,
)


def faults_of(folder, name):
    faults = verify_folder(folder).faults
    return " ".join(fault for fault in faults if fault.startswith(f"{name}: "))


def test_a_moved_run_is_intact_and_unchanged_by_verification(run):
    before = snapshot(run)
    output = regfrt("verify", run)
    assert f"Intact: run, {len(before)} files, 5 ledger entries" in output
    assert "Not signed" in output
    assert snapshot(run) == before
    assert "DRAFT run" in regfrt("verify", run.parent / "draft")


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="needs sha256sum")
def test_sha256sum_reads_the_manifest_and_it_lists_every_other_file(run):
    command = ["sha256sum", "--strict", "-c", MANIFEST]
    lines = subprocess.run(command, cwd=run, check=True, capture_output=True, text=True).stdout
    assert {line.rpartition(": ")[0] for line in lines.splitlines()} == {*snapshot(run)} - {
        MANIFEST
    }


def test_each_file_changed_or_deleted_in_turn_is_named(run):
    files = snapshot(run)
    assert len(files) >= 13
    for name, content in files.items():
        flipped = content[:20] + bytes([content[20] ^ 1]) + content[21:]
        for changed in (flipped, content + b"\n", content[:-1], b""):
            (run / name).write_bytes(changed)
            assert faults_of(run, name), name
        (run / name).unlink()
        assert "is missing" in faults_of(run, name)
        (run / name).write_bytes(content)
    assert verify_folder(run).intact


def test_all_faults_are_shown_at_once_with_exit_status_1(run):
    edit(run / "analysis_data.csv", "S0001", "S0002")
    (run / "assignments.csv").unlink()
    (run / "draws" / ".hidden").touch()
    assert regfrt("verify", run, status=1).splitlines()[1:] == [
        "  analysis_data.csv: was changed",
        "  assignments.csv: is missing",
        "  draws/.hidden: was added",
    ]


def test_what_a_file_manager_leaves_is_a_note(run):
    litter = [".DS_Store", "draws/Thumbs.db", "desktop.ini", "~$analysis_data.csv", "._spec.json"]
    for name in [*litter, ".~lock.assignments.csv#"]:
        (run / name).write_bytes(b"x")
    output = regfrt("verify", run)
    assert "Intact" in output
    assert output.count("is ignored") == 6


@pytest.mark.parametrize(("old", "new"), [(b"\n", b"\r\n"), (b"\r\n", b"\n")])
def test_new_line_endings_are_blamed_on_git_and_on_nothing_else(frozen, tmp_path, old, new):
    data = frozen.parent / "small.csv"
    data.write_bytes(data.read_bytes().replace(b"\n", old))
    run = quick_run(frozen, tmp_path / "run").folder
    for name, content in snapshot(run).items():
        (run / name).write_bytes(content.replace(old, new))
    faults = verify_folder(run).faults
    assert "inputs/1-small.csv: was changed, in its line endings only" in faults
    assert all(fault.endswith("line endings only") for fault in faults)
    assert "* -text" in regfrt("verify", run, status=1)


def test_ledger_entries_deleted_reordered_or_cut_are_named_though_the_manifest_agrees(run):
    ledger = run / "ledger.jsonl"
    lines = ledger.read_bytes().splitlines(keepends=True)

    def faults_with(changed):
        ledger.write_bytes(b"".join(changed))
        rewrite_manifest(run)
        return faults_of(run, "ledger.jsonl")

    for gone in range(len(lines) - 1):
        fault = faults_with(lines[:gone] + lines[gone + 1 :])
        assert f"holds entry {gone + 2} where {gone + 1} belongs" in fault
    for first, second in itertools.combinations(range(len(lines)), 2):
        swapped = list(lines)
        swapped[first], swapped[second] = lines[second], lines[first]
        assert "out of order" in faults_with(swapped)
    for kept in range(len(lines)):
        assert "was cut" in faults_with(lines[:kept])
        assert f"line {kept + 1} is incomplete" in faults_with([*lines[:kept], lines[kept][:40]])
    assert "out of order" in faults_with([*lines, lines[-1]])
    assert faults_with(lines) == ""


def test_results_edited_with_the_manifest_rewritten_are_named(run):
    edit(run / "results.json", '"treated": 50', '"treated": 51')
    rewrite_manifest(run)
    assert "not what the ledger records" in faults_of(run, "results.json")
    assert "was rewritten" in faults_of(run, MANIFEST)
    with pytest.raises(VerificationError):
        read_run(run)
    assert read_run(run, verified=False).summary.population.treated == 51


def test_without_a_signature_a_complete_rewrite_passes(run):
    """The limit that the manual states; it also shows that the tests' rewriting is complete."""
    edit(run / "results.json", '"treated": 50', '"treated": 51')
    reseal(run)
    assert verify_folder(run).intact


@pytest.mark.parametrize(
    ("name", "old", "new", "fault"),
    [
        ("spec.yaml", "seed: 7", "seed: 8", "differs from the frozen spec in seed"),
        ("spec.yaml", "seed: 7", "seed: [", "cannot be read as a spec"),
        ("spec.json", '"seed":7', '"seed":8', "does not have the hash"),
        ("spec-lock.json", '"seed": 7', '"seed": 8', "does not match its hash"),
        ("spec-lock.json", '"/seed"', '"/other"', "not the lock that the ledger records"),
        ("results.json", '"spec_sha256": "', '"spec_sha256": "0', "belongs to another spec"),
        ("folder.json", '"draft": false', '"draft": true', "contradicts entry 4"),
        ("folder.json", '"format_version": 2', '"format_version": 3', "newer release"),
        ("environment.json", '_version": 1', '_version": 2', "newer release"),
    ],
)
def test_files_are_checked_against_each_other(run, name, old, new, fault):
    edit(run / name, old, new)
    reseal(run)
    assert fault in faults_of(run, name)


def test_a_draft_cannot_pass_for_a_frozen_run(run):
    draft = run.parent / "draft"
    edit(draft / "folder.json", '"draft": true', '"draft": false')
    reseal(draft, lambda entries: entries[0]["details"].update(draft=False))
    assert "does not show that this spec was frozen" in faults_of(draft, "ledger.jsonl")


@pytest.mark.parametrize(
    "path", ["../study.yaml", "draws/../../study.yaml", "{spec}", "..\\study.yaml", "C:study.yaml"]
)
def test_a_manifest_that_points_outside_is_refused(run, path):
    spec = run.parent / "study.yaml"
    with (run / MANIFEST).open("ab") as manifest:
        manifest.write(f"{digest(spec.read_bytes())}  {path.format(spec=spec)}\n".encode())
    assert "points outside the folder" in regfrt("verify", run, status=1)


def test_inputs_are_never_read_from_outside(run):
    edit(run / "folder.json", "inputs/1-small.csv", "../small.csv")
    reseal(run)
    with pytest.raises(VerificationError, match=r"has no file \.\./small\.csv"):
        _ = read_run(run).inputs


@pytest.mark.skipif(os.name == "nt", reason="making a link needs a privilege on Windows")
@pytest.mark.parametrize("name", ["results.json", "draws", MANIFEST])
def test_a_symbolic_link_is_refused_though_its_content_is_right(run, name):
    (run / name).symlink_to((run / name).rename(run.parent / "elsewhere"))
    assert f"{name}: is a symbolic link" in regfrt("verify", run, status=1)
    with pytest.raises(VerificationError, match="symbolic link"):
        read_run(run, verified=False)


@pytest.mark.skipif(os.name == "nt", reason="needs a named pipe")
def test_a_pipe_is_not_opened(run):
    os.mkfifo(run / "pipe")
    assert "not an ordinary file" in faults_of(run, "pipe")


def test_the_studys_ledger_shows_later_runs_and_its_own_truncation(run):
    spec, ledger = run.parent / "study.yaml", run.parent / "study.ledger.jsonl"
    quick_run(spec, run.parent / "again")
    assert "Since then: runs 1, amendments 0" in regfrt("verify", run, "--spec", spec)
    ledger.write_bytes(b"".join(ledger.read_bytes().splitlines(keepends=True)[:3]))
    assert "does not record this work" in regfrt("verify", run, "--spec", spec, status=1)


def test_other_folders_are_refused(run):
    assert "is not a run" in regfrt("verify", run.parent, status=2)
    assert "nor a frozen spec" in regfrt("verify", run / "results.json", status=2)


def test_verify_imports_no_heavy_library(run):
    code = """
import atexit, sys
atexit.register(lambda: print(*{name.partition(".")[0] for name in sys.modules}))
from regfrt.cli import main
main()
"""
    output = start_python(code, "verify", run).communicate()[0].split()
    assert {"Intact:", "cryptography"} <= set(output)
    heavy = {"numpy", "pandas", "numba", "weasyprint", "scipy", "matplotlib", "docx"}
    assert not heavy & set(output)
