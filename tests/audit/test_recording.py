import signal
import sys
from pathlib import Path

import pytest

from regfrt.audit import disk
from regfrt.audit.freezing import plan_and_trail
from regfrt.audit.ledger import FileLedger, Ledger
from regfrt.audit.recording import recorded
from regfrt.audit.sealed import open_sealed, verify_folder
from regfrt.audit.trail import CANNOT_SHOW
from regfrt.errors import DataError, RefusedError, SpecError
from tests.audit.support import actions, digest, edit, quick_run, regfrt, snapshot, start_python

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

WORK = """
import pathlib, signal, sys
from regfrt.audit.ledger import FileLedger
from regfrt.audit.recording import recorded
signal.signal(signal.SIGINT, signal.default_int_handler)
spec, out = map(pathlib.Path, sys.argv[1:])
with recorded(FileLedger(spec), "run", b"{}", out, draft=True) as job:
    (job.folder / "first.txt").write_text("half of the work")
    print(flush=True)
    exec(input())
"""


def work(spec, out):
    return recorded(FileLedger(spec), "run", b"{}", out, draft=True)


def half_done(spec, out):
    child = start_python(WORK, spec, out)
    assert child.stdout.readline(), child.communicate()[1]
    return child


@posix
@pytest.mark.parametrize(("name", "cause"), [("SIGINT", "Ctrl-C"), ("SIGTERM", "terminated")])
def test_an_interruption_is_recorded_and_leaves_nothing(spec, tmp_path, name, cause):
    with half_done(spec, tmp_path / "runs" / "out") as child:
        child.send_signal(getattr(signal, name))
        assert child.wait() != 0
    assert not any((tmp_path / "runs").iterdir())
    assert actions(spec) == ["run_started", "run_interrupted"]
    assert FileLedger(spec).read()[-1].details == {"start": 1, "cause": cause}


def test_a_kill_leaves_its_start_in_the_ledger_and_no_folder(spec, tmp_path):
    with half_done(spec, tmp_path / "out") as child:
        child.kill()
    assert not (tmp_path / "out").exists()
    with work(spec, tmp_path / "out") as job:
        assert "no end is recorded" in job.trail.events[0].detail
    assert verify_folder(tmp_path / "out").intact


@posix
def test_a_disk_that_fills_leaves_nothing(spec, tmp_path):
    fill = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)); "
        "(job.folder / 'big.txt').write_bytes(bytes(6000))"
    )
    assert "Cannot write" in half_done(spec, tmp_path / "runs" / "out").communicate(fill)[1]
    assert not any((tmp_path / "runs").iterdir())
    assert actions(spec) == ["run_started", "run_failed"]


def test_two_runs_at_once_leave_a_sound_ledger_and_two_intact_folders(spec, tmp_path):
    children = [half_done(spec, tmp_path / name) for name in "ab"]
    for child in children:
        print("pass", file=child.stdin, flush=True)
    assert [child.communicate()[1] for child in children] == ["", ""]
    entries = FileLedger(spec).read()
    assert sorted(entry.details["start"] for entry in entries[2:]) == [1, 2]
    assert [verify_folder(tmp_path / name).faults for name in "ab"] == [[], []]


def test_the_slower_of_two_runs_to_one_folder_replaces_nothing(spec, tmp_path):
    with (
        pytest.raises(RefusedError, match="never overwrites"),
        work(spec, tmp_path / "out") as slow,
    ):
        (slow.folder / "slow.txt").touch()
        with work(spec, tmp_path / "out"):
            pass
    assert "slow.txt" not in snapshot(tmp_path / "out")
    assert verify_folder(tmp_path / "out").intact
    assert actions(spec)[-1] == "run_failed"


@pytest.mark.parametrize("refusals", [1, 100])
def test_a_refused_rename_is_tried_again_and_never_loses_the_folder(
    spec, tmp_path, monkeypatch, refusals
):
    rename, left = Path.rename, iter(range(refusals))

    def scanned(path, target):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", scanned)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    message = ""
    try:
        with work(spec, tmp_path / "runs" / "out"):
            pass
    except RefusedError as error:
        message = str(error)
    (folder,) = (tmp_path / "runs").iterdir()
    assert verify_folder(folder).intact
    assert folder.name == "out" if refusals == 1 else f"is kept as {folder}" in message


def test_a_folder_is_writable_only_if_writing_succeeds(tmp_path, monkeypatch):
    def denied(path):
        raise PermissionError(13, "Access is denied")

    assert disk.is_writable(tmp_path)
    assert not any(tmp_path.iterdir())
    monkeypatch.setattr(Path, "mkdir", denied)  # While os.access, as on Windows, says yes.
    assert not disk.is_writable(tmp_path)


def standing(run):
    inputs = {path: file.sha256 for path, file in run.results.data.inputs.items()}
    return " ".join(open_sealed(run.folder).trail.standing(inputs, run.results.to_json()))


def test_earlier_runs_with_other_data_or_results_are_told(frozen, tmp_path):
    data = frozen.parent / "small.csv"
    assert standing(quick_run(frozen, tmp_path / "a")).endswith(f"no earlier run. {CANNOT_SHOW}")
    assert FileLedger(frozen).read()[-1].details["inputs_sha256"] == {
        "small.csv": digest(data.read_bytes())
    }
    again = standing(quick_run(frozen, tmp_path / "b"))
    assert again == f"Earlier runs in the ledger: 1. {CANNOT_SHOW}"
    edit(data, "S0001", "S9999")
    renumbered = standing(quick_run(frozen, tmp_path / "c"))
    assert "Of these, 2 read other data and 2 had other results." in renumbered


@pytest.mark.parametrize("out", ["full", "full/kept.txt", "full/kept.txt/below", "x" * 300, "."])
def test_a_bad_destination_is_refused_before_the_work(frozen, tmp_path, monkeypatch, out):
    for name in ("full", "empty"):
        (tmp_path / name).mkdir()
    (tmp_path / "full" / "kept.txt").write_text("kept")
    monkeypatch.chdir(tmp_path / "empty" if out == "." else tmp_path)
    before = snapshot(tmp_path)
    assert out in regfrt("run", frozen, "--out", out, status=2)
    assert snapshot(tmp_path) == before


def test_nothing_is_added_to_a_sealed_folder(run):
    before = snapshot(run)
    for arguments in (
        ("run", run.parent / "study.yaml", "--out", run / "draws" / "new"),
        ("run", run / "spec.yaml", "--draft", "--out", run.parent / "new"),
        ("freeze", run / "spec.yaml"),
    ):
        assert "which regfrt has sealed" in regfrt(*arguments, status=2)
    assert snapshot(run) == before


def test_an_empty_folder_is_filled_and_gets_ordinary_permissions(spec, tmp_path):
    (tmp_path / "out").mkdir()
    mode = (tmp_path / "out").stat().st_mode
    with work(spec, tmp_path / "out"):
        pass
    assert verify_folder(tmp_path / "out").intact
    assert (tmp_path / "out").stat().st_mode == mode


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (DataError("/home/a b/c d/x.csv is empty.\nSubject 7"), "x.csv is empty."),
        (DataError(r"Cannot read C:\My Data\x.csv: denied"), "Cannot read x.csv: denied"),
        (DataError(r"Cannot read '\\server\share\x.csv'"), "Cannot read 'x.csv'"),
        (DataError("data/x.csv, unit mg/dl"), "data/x.csv, unit mg/dl"),
        (OSError(5, "broken", "/home/a/x.csv"), "OSError"),
    ],
)
def test_a_failure_is_recorded_without_this_machines_folders(tmp_path, error, cause):
    ledger = Ledger()
    with pytest.raises(type(error)), recorded(ledger, "run", b"{}", tmp_path / "out", draft=True):
        raise error
    assert ledger.read()[-1].details["cause"] == cause


def test_only_the_frozen_spec_starts(frozen, tmp_path):
    with pytest.raises(SpecError, match="not the spec that the ledger records"):
        recorded(FileLedger(frozen), "run", b"{}", tmp_path / "out", draft=False).__enter__()
    assert actions(frozen) == ["freeze"]


def test_an_amendment_during_a_run_does_not_change_what_was_run(frozen, tmp_path):
    ledger, freeze = FileLedger(frozen), plan_and_trail(frozen)[1].freeze
    canonical = ledger.read()[0].details["spec"].encode()
    with recorded(ledger, "run", canonical, tmp_path / "out", draft=False):
        edit(frozen, "seed: 7", "seed: 8")
        regfrt("amend", frozen, "--reason", "meanwhile")
    assert open_sealed(tmp_path / "out").trail.freeze == freeze


def test_the_callers_signal_handlers_come_back(spec, tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    with work(spec, tmp_path / "out"):
        pass
    assert signal.getsignal(signal.SIGTERM) == before
