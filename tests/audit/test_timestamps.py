"""Against authorities that OpenSSL makes on the spot."""

import base64
import shutil
import subprocess
from datetime import UTC, datetime

import pytest
from asn1crypto import cms, tsp

from regfrt.audit.freezing import plan_and_trail
from tests.audit.support import (
    actions,
    edit,
    quick_run,
    read_entries,
    rechain,
    regfrt,
    write_entries,
)

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="needs OpenSSL")

CONFIGURATION = """\
[req]
distinguished_name = name
[name]
[root]
basicConstraints = critical, CA:true
keyUsage = critical, keyCertSign
[middle]
basicConstraints = critical, CA:true
[stamper]
extendedKeyUsage = critical, timeStamping
[server]
extendedKeyUsage = critical, serverAuth
[tsa]
default_tsa = local
[local]
serial = serial.txt
signer_cert = stamper.pem
signer_key = stamper.key
certs = middle.pem
signer_digest = sha256
default_policy = 1.2.3.4
digests = sha256
"""


def openssl(folder, command, *more):
    subprocess.run(
        ["openssl", *command.split(), *more], cwd=folder, check=True, capture_output=True
    )


def make_authority(folder):
    (folder / "openssl.cnf").write_text(CONFIGURATION)
    issuers = {"root": None, "middle": "root", "stamper": "middle", "server": "middle"}
    for name, above in issuers.items():
        issuer = f"-CA {above}.pem -CAkey {above}.key" if above else ""
        openssl(
            folder,
            "req -x509 -config openssl.cnf -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes "
            f"-extensions {name} -subj /CN={name} -keyout {name}.key -out {name}.pem {issuer}",
        )
    return folder


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return make_authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture
def root(authority):
    return "--authority", authority / "root.pem"


def answer(authority, request):
    reply = request.with_suffix(".tsr")
    openssl(authority, "ts -reply -config openssl.cnf -queryfile", request, "-out", reply)
    return reply


@pytest.fixture
def reply(frozen, authority, tmp_path):
    regfrt("timestamp", frozen, "--request", tmp_path / "freeze.tsq")
    return answer(authority, tmp_path / "freeze.tsq")


def test_a_stamp_travels_with_the_run_and_openssl_agrees(frozen, reply, authority, root, tmp_path):
    regfrt("timestamp", frozen, "--reply", reply, *root)
    time, _, stamper = plan_and_trail(frozen)[1].time_stamp.partition(" by ")
    assert stamper == "CN=stamper"
    assert plan_and_trail(frozen)[1].freeze.time <= time
    assert datetime.fromisoformat(time) <= datetime.now(UTC)
    run = quick_run(frozen, tmp_path / "run").folder
    assert f"existed by {time}" in regfrt("verify", run, *root)
    assert "signature not checked" in regfrt("verify", run)
    openssl(authority, "ts -verify -CAfile root.pem -data", run / "spec.json", "-in", reply)


def test_a_grant_with_modifications_is_a_grant(frozen, reply, root):
    granted, modified = b"\x30\x03\x02\x01\x00", b"\x30\x03\x02\x01\x01"
    reply.write_bytes(reply.read_bytes().replace(granted, modified, 1))
    assert (
        tsp.TimeStampResp.load(reply.read_bytes()).native["status"]["status"] == "granted_with_mods"
    )
    regfrt("timestamp", frozen, "--reply", reply, *root)
    assert "existed by" in regfrt("verify", frozen, *root)


def test_the_order_of_the_replys_certificates_does_not_matter(frozen, reply, root):
    token = tsp.TimeStampResp.load(reply.read_bytes())["time_stamp_token"]
    first, second = (one.dump() for one in token["content"]["certificates"])
    regfrt("timestamp", frozen, "--reply", reply, *root)
    reply.write_bytes(reply.read_bytes().replace(first + second, second + first))
    regfrt("timestamp", frozen, "--reply", reply, *root)
    assert regfrt("verify", frozen, *root).count("existed by") == 2


def test_another_authority_of_the_same_name_is_refused(frozen, reply, tmp_path):
    other = "--authority", make_authority(tmp_path) / "root.pem"
    assert "does not verify" in regfrt("timestamp", frozen, "--reply", reply, *other, status=2)
    assert "was not checked" in regfrt("timestamp", frozen, "--reply", reply)
    assert "does not verify" in regfrt("verify", frozen, *other, status=1)


def test_a_backdated_reply_is_refused(frozen, reply, root):
    stamped = tsp.TimeStampResp.load(reply.read_bytes())["time_stamp_token"]["content"]
    time = stamped["encap_content_info"]["content"].parsed["gen_time"].contents
    earlier = time[:-2] + (b"0Z" if time[-2:] != b"0Z" else b"1Z")
    reply.write_bytes(reply.read_bytes().replace(time, earlier))
    assert "does not verify" in regfrt("timestamp", frozen, "--reply", reply, *root, status=2)


def test_a_certificate_that_is_not_for_time_stamping_is_refused(frozen, reply, authority, root):
    response = tsp.TimeStampResp.load(reply.read_bytes())
    info, token = reply.with_suffix(".info"), reply.with_suffix(".token")
    info.write_bytes(
        response["time_stamp_token"]["content"]["encap_content_info"]["content"].parsed.dump()
    )
    for signer, status in (("server", 2), ("stamper", 0)):
        command = (
            "cms -sign -binary -nodetach -outform DER -econtent_type id-smime-ct-TSTInfo "
            f"-certfile middle.pem -signer {signer}.pem -inkey {signer}.key"
        )
        openssl(authority, command, "-in", info, "-out", token)
        response["time_stamp_token"] = cms.ContentInfo.load(token.read_bytes())
        reply.write_bytes(response.dump())
        output = regfrt("timestamp", frozen, "--reply", reply, *root, status=status)
        assert ("does not verify" in output) == (signer == "server")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-sha256 -cert -digest {spec}", "nonce differs"),
        ("-sha256 -cert -no_nonce -digest {spec}", "nonce differs"),
        ("-sha256 -cert -digest " + "ab" * 32, "something other than this version"),
        ("-sha256 -digest {spec}", "lacks the authority's certificate"),
        ("-sha512 -cert -digest " + "ab" * 64, "refusal by the authority"),
    ],
)
def test_a_reply_to_another_request_is_refused(frozen, reply, authority, options, message):
    request = reply.with_name("other.tsq")
    options = options.format(spec=plan_and_trail(frozen)[1].freeze.spec_sha256)
    openssl(authority, f"ts -query -config openssl.cnf {options} -out", request)
    assert message in regfrt("timestamp", frozen, "--reply", answer(authority, request), status=2)
    assert actions(frozen) == ["freeze", "timestamp_request"]


def test_the_time_in_the_ledger_must_be_that_of_the_reply(frozen, reply):
    regfrt("timestamp", frozen, "--reply", reply)
    ledger = frozen.with_suffix(".ledger.jsonl")
    entries = read_entries(ledger)
    assert base64.b64decode(entries[-1]["details"]["reply"]) == reply.read_bytes()
    entries[-1]["details"]["time"] = "2001-01-01T00:00:00Z"
    write_entries(ledger, rechain(entries))
    assert "another time or authority" in regfrt("verify", frozen, status=1)


def test_an_amendment_needs_a_stamp_of_its_own(frozen, reply, root):
    regfrt("timestamp", frozen, "--reply", reply)
    edit(frozen, "seed: 7", "seed: 8")
    regfrt("amend", frozen, "--reason", "another seed")
    assert plan_and_trail(frozen)[1].time_stamp is None
    assert "has no time stamp" in regfrt("verify", frozen, *root, status=1)


def test_refusals(frozen, reply):
    def refusal(*options):
        return regfrt("timestamp", frozen, *options, status=2)

    assert "Give --request" in refusal()
    assert "exists" in refusal("--request", reply)
    assert "is not an X.509 certificate" in refusal("--reply", reply, "--authority", frozen)
    reply.write_bytes(reply.read_bytes()[:-30])
    assert "is not an RFC 3161 reply" in refusal("--reply", reply)
