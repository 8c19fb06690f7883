import os
import shutil
import subprocess

import pytest
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from pypdf import PdfReader

from regfrt import pipeline
from regfrt.audit import attesting, keys
from regfrt.audit.freezing import plan_and_trail
from regfrt.audit.ledger import Ledger
from regfrt.audit.recording import recorded
from regfrt.audit.sealed import open_sealed, verify_folder
from regfrt.errors import RefusedError
from regfrt.runfolder import read_run
from tests.audit.support import (
    canonical,
    digest,
    edit,
    quick_run,
    read_entries,
    rechain,
    regfrt,
    reseal,
    snapshot,
    write_entries,
    write_study,
)

PASSPHRASE = {"REGFRT_PASSPHRASE": "längere Passphrase"}
AUTHOR, APPROVER = keys.generate("Trial Statistician"), keys.generate("Approver")


def sign_folder(folder, key, meaning, sealed=None):
    """Without the cost of rendering a page."""
    sealed = sealed or open_sealed(folder)
    return attesting.sign_folder(sealed, key, meaning, lambda *_: {".html": key.name.encode()})


@pytest.fixture(scope="module")
def signed_study(tmp_path_factory):
    spec = write_study(tmp_path_factory.mktemp("signed"))
    pipeline.freeze(spec)
    attesting.sign_freeze(spec, AUTHOR, "author")
    run = quick_run(spec, spec.parent / "run").folder
    sign_folder(run, AUTHOR, "author")
    sign_folder(run, APPROVER, "approval")
    (spec.parent / "keys").mkdir()
    for name, key in (("author", AUTHOR), ("approver", APPROVER)):
        (spec.parent / "keys" / f"{name}.pub").write_bytes(keys.public_text(key.public))
    return spec.parent


@pytest.fixture
def signed(signed_study, tmp_path):
    return shutil.copytree(signed_study / "run", tmp_path / "run")


@pytest.fixture
def trust(signed_study):
    return "--trust", signed_study / "keys"


@pytest.fixture(scope="module")
def key_file(tmp_path_factory):
    file = tmp_path_factory.mktemp("keys") / "reviewer.key"
    regfrt("keygen", "--name", "Reviewer <b>Ö</b>", "--out", file, env=PASSPHRASE)
    return file


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs OpenSSL")
def test_openssl_opens_the_key_with_its_passphrase_only(key_file):
    def public_part(env):
        command = ["openssl", "pkey", "-pubout", "-in", key_file]
        command += ["-passin", "env:REGFRT_PASSPHRASE"]
        return subprocess.run(command, env=os.environ | env, capture_output=True, text=True).stdout

    assert "BEGIN PUBLIC KEY" in public_part(PASSPHRASE)
    assert key_file.with_suffix(".pub").read_text("utf-8").endswith(public_part(PASSPHRASE))
    assert public_part({"REGFRT_PASSPHRASE": "another"}) == ""
    assert os.name == "nt" or key_file.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("name", "out", "passphrase", "message"),
    [
        ("A", "new.key", None, "no terminal"),
        ("A", "new.key", "short", "at least 8"),
        ("A\nName: B", "new.key", "long enough", "one line"),
        ("A", "reviewer.key", "long enough", "never overwritten"),
        ("A", "reviewer", "long enough", "never overwritten"),
        ("A", "new.pub", "long enough", "private key's file"),
    ],
)
def test_keygen_refusals(key_file, name, out, passphrase, message):
    before, env = snapshot(key_file.parent), {"REGFRT_PASSPHRASE": passphrase}
    arguments = "keygen", "--name", name, "--out", key_file.parent / out
    assert message in regfrt(*arguments, status=2, env=env)
    assert snapshot(key_file.parent) == before


def test_signing_a_run_adds_a_page_and_changes_no_file(run, key_file):
    before = snapshot(run)
    regfrt("sign", run, "--key", key_file, "--meaning", "review", env=PASSPHRASE)
    assert snapshot(run).items() > before.items()
    (signature,) = read_run(run).trail.signatures
    page = run / "signatures" / "signature-1.html"
    assert "Reviewer &lt;b&gt;Ö&lt;/b&gt;" in page.read_text("utf-8")
    if page.with_suffix(".pdf").exists():
        (only_page,) = PdfReader(page.with_suffix(".pdf")).pages
        text = only_page.extract_text()
        assert all(
            part in text for part in ("Reviewer <b>Ö</b>", signature.time[11:19], "Meaning Review")
        )
    assert "Trusted" in regfrt("verify", run, "--trust", key_file.with_suffix(".pub"))


def test_a_freeze_is_signed_with_a_passphrase_saved_by_powershell(frozen, key_file, tmp_path):
    trust = "--trust", key_file.with_suffix(".pub")
    assert "the freeze has no signature" in regfrt("verify", frozen, *trust, status=1)
    (tmp_path / "secret").write_bytes((PASSPHRASE["REGFRT_PASSPHRASE"] + "\r\n").encode("utf-16"))
    options = "--key", key_file, "--meaning", "approval", "--passphrase-file", tmp_path / "secret"
    regfrt("sign", frozen, *options)
    assert "Trusted" in regfrt("verify", frozen, *trust)
    (signature,) = plan_and_trail(frozen)[1].signatures
    assert (signature.name, signature.meaning) == ("Reviewer <b>Ö</b>", "approval")


def test_sign_refusals(run, key_file):
    def refusal(target, key=key_file, status=2, env=PASSPHRASE):
        return regfrt("sign", target, "--key", key, "--meaning", "review", status=status, env=env)

    before = snapshot(run.parent)
    assert "does not open" in refusal(run, env={"REGFRT_PASSPHRASE": "another"})
    assert "is not the encrypted private key" in refusal(run, key_file.with_suffix(".pub"))
    assert "is a draft" in refusal(run.parent / "draft")
    assert snapshot(run.parent) == before
    edit(run / "assignments.csv", "T", "C")
    assert "assignments.csv: was changed" in refusal(run, status=1)


def test_the_signed_message_is_the_documented_one(signed, signed_study):
    details = read_entries(signed / "signatures" / "ledger.jsonl")[0]["details"]
    key = load_pem_public_key((signed_study / "keys" / "author.pub").read_bytes())
    key.verify(bytes.fromhex(details.pop("signature")), b"regfrt signature\n" + canonical(details))
    assert details["entry"] == read_entries(signed / "ledger.jsonl")[-1]["sha256"]


def test_intact_is_not_trusted(signed, run, trust, key_file):
    assert "identities were not checked" in regfrt("verify", signed)
    assert regfrt("verify", signed, *trust).count("(trusted)") == 3
    stranger = regfrt("verify", signed, "--trust", key_file.with_suffix(".pub"), status=1)
    for output in (stranger, regfrt("verify", run, *trust, status=1)):
        assert "Intact" in output
        assert "the run has no signature by a trusted key" in output


def test_expected_signatures(signed, trust):
    regfrt("verify", signed, *trust, "--expect", "approval", "--expect", "freeze:author")
    output = regfrt("verify", signed, *trust, "--expect", "freeze:approval", status=1)
    assert "the freeze has no signature for approval" in output
    assert "not understood" in regfrt("verify", signed, *trust, "--expect", "aproval", status=2)
    assert "needs --trust" in regfrt("verify", signed, "--expect", "approval", status=2)


def test_key_files_may_be_joined_but_a_private_one_is_refused(signed, trust, key_file, tmp_path):
    joined = b"".join(snapshot(trust[1]).values()).replace(b"\n", b"\r\n")
    (tmp_path / "all").write_bytes(joined)
    assert regfrt("verify", signed, "--trust", tmp_path / "all").count("(trusted)") == 3
    assert "not the public key" in regfrt("verify", signed, "--trust", key_file, status=2)
    (tmp_path / "all").write_bytes(joined.replace(b"version: 1", b"version: 2"))
    assert "newer release" in regfrt("verify", signed, "--trust", tmp_path / "all", status=2)


def test_each_signature_file_changed_or_deleted_in_turn_is_found(signed):
    for name, content in snapshot(signed / "signatures").items():
        file = signed / "signatures" / name
        for changed in (content.replace(b"r", b"R", 1), b""):
            file.write_bytes(changed)
            assert f"signatures/{name}: " in " ".join(verify_folder(signed).faults)
        file.unlink()
        assert "signatures/" in " ".join(verify_folder(signed).faults)
        file.write_bytes(content)
    assert verify_folder(signed).intact


def test_stripping_every_signature_fails_trust(signed, trust):
    shutil.rmtree(signed / "signatures")
    assert "or it was stripped" in regfrt("verify", signed, *trust, status=1)


def test_stripping_the_last_signature_is_found_by_its_page_or_by_expecting_it(signed, trust):
    ledger = signed / "signatures" / "ledger.jsonl"
    write_entries(ledger, read_entries(ledger)[:1])
    assert "its signature was stripped" in regfrt("verify", signed, status=1)
    (signed / "signatures" / "signature-2.html").unlink()
    assert "No signature here is by Approver" in regfrt("verify", signed, *trust)
    assert "for approval" in regfrt("verify", signed, *trust, "--expect", "approval", status=1)


def relink(folder, change=lambda entries: None):
    ledger = folder / "signatures" / "ledger.jsonl"
    entries = read_entries(ledger)
    change(entries)
    write_entries(ledger, rechain(entries, read_entries(folder / "ledger.jsonl")[-1]))


def test_stripping_an_earlier_signature_breaks_the_later_one(signed):
    relink(signed, lambda entries: entries.pop(0))
    (signed / "signatures" / "signature-1.html").unlink()
    assert "for another run or history" in regfrt("verify", signed, status=1)


@pytest.mark.parametrize("forgery", ["results", "freeze signature"])
def test_a_complete_rewrite_fails_with_the_signatures_and_without(signed, trust, forgery):
    if forgery == "results":
        edit(signed / "results.json", '"treated": 50', '"treated": 51')
        reseal(signed)
    else:
        reseal(signed, lambda entries: entries.pop(1))
    relink(signed)
    assert "for another run or history" in regfrt("verify", signed, *trust, status=1)
    shutil.rmtree(signed / "signatures")
    assert "or it was stripped" in regfrt("verify", signed, *trust, status=1)


@pytest.mark.parametrize(
    "change", [{"name": "Other"}, {"meaning": "review"}, {"time": "2001-01-01T00:00:00Z"}]
)
def test_name_time_and_meaning_are_signed(signed, change):
    relink(signed, lambda entries: entries[-1]["details"].update(change))
    assert "is not a valid signature" in regfrt("verify", signed, status=1)


@pytest.mark.parametrize(
    ("key", "fault"),
    [
        (keys.generate("Approver"), "not the one you trust for that name"),
        (keys.SigningKey("Director", AUTHOR.key), "trust as that of Trial Statistician"),
    ],
)
def test_a_name_counts_only_with_its_key(signed, trust, key, fault):
    sign_folder(signed, key, "review")
    assert fault in regfrt("verify", signed, *trust, status=1)


def test_repeated_and_simultaneous_signatures_lose_nothing(signed):
    with pytest.raises(RefusedError, match="signed this run for approval"):
        sign_folder(signed, APPROVER, "approval")
    opened_earlier = open_sealed(signed)
    sign_folder(signed, AUTHOR, "review")
    with pytest.raises(RefusedError, match="signed meanwhile"):
        sign_folder(signed, APPROVER, "review", opened_earlier)
    assert len(read_run(signed).trail.signatures) == 4


def test_an_amendment_is_not_covered_by_an_earlier_signature(frozen, trust):
    attesting.sign_freeze(frozen, AUTHOR, "author")
    edit(frozen, "seed: 7", "seed: 8")
    regfrt("amend", frozen, "--reason", "another seed")
    assert plan_and_trail(frozen)[1].signatures == []
    assert "the freeze has no signature" in regfrt("verify", frozen, *trust, status=1)


def test_a_signature_does_not_cover_a_run_appended_to_its_ledger(signed, trust, tmp_path):
    run, later = open_sealed(signed), tmp_path / "later"
    with recorded(Ledger(run.entries), "run", run.read("spec.json"), later, draft=False) as job:
        (job.folder / "results.json").write_bytes(run.read("results.json") + b" ")
    assert [one.subject for one in open_sealed(later).findings.signatures] == ["freeze"]
    assert "the run has no signature" in regfrt("verify", later, *trust, status=1)


@pytest.mark.parametrize("name", ["report.pdf", "signatures/signature-1.html"])
def test_a_later_signer_cannot_bring_in_other_files(signed, name):
    *_, last = entries = open_sealed(signed).entries
    (signed / name).write_bytes(b"other")
    details = last.details | {"history": last.sha256, "pages": {name: digest(b"other")}}
    del details["signature"]
    details["signature"] = APPROVER.key.sign(b"regfrt signature\n" + canonical(details)).hex()
    with (signed / "signatures" / "ledger.jsonl").open("ab") as ledger:
        ledger.write(Ledger(entries).append("sign", last.spec_sha256, **details).line())
    assert f"{name}: was" in regfrt("verify", signed, status=1)


def test_a_package_carries_the_runs_signatures_and_needs_its_own(signed, trust, tmp_path):
    run, package = open_sealed(signed), tmp_path / "package"
    spec = run.read("spec.json")
    with recorded(Ledger(run.entries), "package", spec, package, draft=False) as job:
        (job.folder / "results.json").write_bytes(run.read("results.json"))
        assert [one.subject for one in job.trail.signatures] == ["freeze", "run", "run"]
    assert "the package has no signature" in regfrt("verify", package, *trust, status=1)
    sign_folder(package, APPROVER, "approval")
    assert "Trusted" in regfrt("verify", package, *trust, "--expect", "run:approval")
    shutil.rmtree(package / "signatures")
    edit(package / "results.json", '"treated": 50', '"treated": 51')
    reseal(package)
    assert "results.json: is not what the ledger records" in regfrt("verify", package, status=1)
