"""A package whose `m5` alone has travelled, into a submission with other people's files."""

import shutil
import subprocess

import pytest

from regfrt.audit.sealed import verify_folder
from tests.audit.support import MANIFEST, edit, seal, snapshot

STUDY = "datasets/etude-01"
REPORTS = "53-clin-stud-rep/535-rep-effic-safety-stud/5351-stud-rep-contr/etude-01"
OTHERS = [
    *(f"{STUDY}/analysis/adam/datasets/{name}" for name in ("adsl.xpt", "define.xml", "adrg.pdf")),
    *(f"{STUDY}/tabulations/sdtm/ts.xpt", f"{STUDY}/misc/notes.txt", "datasets/other/adsl.xpt"),
    *(f"{REPORTS}/report.pdf", f"{REPORTS}/regfrt-notes.pdf", "../index.xml", "../m1/us/cover.pdf"),
]


@pytest.fixture
def m5(package, tmp_path):
    module = tmp_path / "nda" / "0000" / "m5"
    for name in OTHERS:
        (module / name).resolve().parent.mkdir(parents=True, exist_ok=True)
        (module / name).write_text("The sponsor's own.")
    shutil.copytree(package / "m5", module, dirs_exist_ok=True)
    assert {(module / name).read_text() for name in OTHERS} == {"The sponsor's own."}
    return module


def test_it_is_found_from_above_and_from_its_study(m5, package):
    for place in (m5, m5.parent, m5.parent.parent, m5 / STUDY):
        found = verify_folder(place)
        assert (found.faults, found.files) == ([], len(snapshot(package)))


def test_it_is_reproduced_despite_litter(m5, regfrt):
    (m5 / STUDY / "analysis/legacy/datasets/Thumbs.db").touch()
    done = regfrt("reproduce", m5, "--jobs", 1)
    assert done.exit_code == 0, done.output
    assert "Thumbs.db" in done.output


@pytest.mark.parametrize(
    "name",
    [
        f"{STUDY}/analysis/legacy/datasets/adsl.xpt",
        f"{STUDY}/analysis/legacy/programs/deeper/seal-spec-yaml.txt",
        f"{REPORTS}/regfrt/table-99.rtf",
    ],
)
def test_a_file_among_its_own_is_a_fault(m5, name):
    (m5 / name).parent.mkdir(exist_ok=True)
    (m5 / name).touch()
    assert verify_folder(m5).faults == [f"m5/{name}: was added"]


def test_each_of_its_files_is_missed(m5, package):
    for name, content in snapshot(package).items():
        (m5.parent / name).unlink()
        assert f"{name}: is missing" in verify_folder(m5).faults
        (m5.parent / name).write_bytes(content)


def test_a_linked_folder_on_the_way_is_not_followed(m5, tmp_path):
    reports = m5 / "53-clin-stud-rep"
    try:
        reports.symlink_to(reports.rename(tmp_path / "elsewhere"))
    except OSError:
        pytest.skip("making a link needs a privilege on Windows")
    assert "m5/53-clin-stud-rep: is a symbolic link" in verify_folder(m5).faults[0]


def test_of_two_packages_one_must_be_named(m5, regfrt):
    shutil.copytree(m5, m5.parent.with_name("0001") / "m5")
    done = regfrt("verify", "nda")
    assert done.exit_code == 2
    assert str(m5 / STUDY) in done.output


def test_its_signature_lies_inside_m5_and_covers_its_programs(m5, regfrt, monkeypatch):
    monkeypatch.setenv("REGFRT_PASSPHRASE", "for this test only")
    regfrt("keygen", "--name", "Approver", "--out", "a.key")
    before = snapshot(m5.parent)
    assert regfrt("sign", m5, "--key", "a.key", "--meaning", "approval").exit_code == 0
    programs = f"m5/{STUDY}/analysis/legacy/programs"
    assert set(snapshot(m5.parent)) - set(before) == {
        f"{programs}/seal-signatures-{name}" for name in ("ledger-jsonl.txt", "signature-1.pdf")
    }
    assert "Trusted" in regfrt("verify", "nda", "--trust", "a.pub").output
    edit(m5.parent / programs / "check-r.txt", "AGREES", "Agrees")
    assert regfrt("verify", "nda", "--trust", "a.pub").exit_code == 1
    (m5.parent / programs / "seal-signatures-ledger-jsonl.txt").unlink()
    assert "its signature was stripped" in regfrt("verify", "nda").output


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="needs sha256sum")
def test_sha256sum_reads_its_manifest(m5):
    command = ["sha256sum", "--strict", "-c", seal(m5, MANIFEST)]
    assert subprocess.run(command, cwd=m5.parent, capture_output=True).returncode == 0
