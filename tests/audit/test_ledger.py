import getpass
import sys
from datetime import UTC, datetime

import pytest

from regfrt.audit.ledger import FileLedger
from regfrt.errors import RefusedError
from tests.audit.support import (
    canonical,
    digest,
    edit,
    read_entries,
    regfrt,
    start_python,
)


@pytest.fixture
def ledger(frozen):
    ledger = FileLedger(frozen)
    ledger.append("note", None, text="Größe \N{LINE SEPARATOR} and a\nnew line")
    ledger.append("note", None)
    return ledger


def test_entries_form_the_documented_chain(ledger):
    previous = None
    for number, entry in enumerate(read_entries(ledger.path), start=1):
        stated = entry.pop("sha256")
        assert stated == digest(canonical(entry))
        assert (entry["sequence"], entry["previous"]) == (number, previous)
        assert (entry["ledger_version"], entry["user"]) == (1, getpass.getuser())
        previous = stated
    assert number == 3


def test_time_is_utc(spec):
    before = datetime.now(UTC).replace(microsecond=0)
    entry = FileLedger(spec).append("note", None)
    assert before <= datetime.fromisoformat(entry.time) <= datetime.now(UTC)


def test_appending_leaves_earlier_bytes_alone(ledger):
    before = ledger.path.read_bytes()
    ledger.append("note", None)
    assert ledger.path.read_bytes().startswith(before)


def test_line_ends_changed_by_git_do_no_harm(ledger):
    ledger.path.write_bytes(ledger.path.read_bytes().replace(b"\n", b"\r\n"))
    assert ledger.append("note", None).sequence == len(ledger.read()) == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("new line", "new lime", r"line 2 \(entry 2\) was changed"),
        ('{"action":"note"', '{"action":"x","action":"note"', r"line 2 \(entry 2\) was changed"),
        ('{"action":"note"', "<<<<<<<", "line 2 is not JSON"),
        ('"sequence":2', '"sequence":"2"', r"line 2 is malformed \(sequence"),
        ('"ledger_version":1', '"ledger_version":2', "needs a newer release"),
    ],
)
def test_a_damaged_ledger_is_named_and_left_alone(ledger, old, new, message):
    edit(ledger.path, old, new)
    damaged = ledger.path.read_bytes()
    for attempt in (lambda: ledger.append("note", None), ledger.repair):
        with pytest.raises(RefusedError, match=message):
            attempt()
    assert ledger.path.read_bytes() == damaged


def test_a_torn_line_is_refused_until_repair_quotes_it(ledger, frozen):
    whole, fragment = ledger.path.read_bytes(), b'{"action":"run_started","user":"J\xc3'
    ledger.path.write_bytes(whole + fragment)
    refusal = regfrt("freeze", frozen, status=2)
    assert "line 4 is incomplete" in refusal
    assert "regfrt repair" in refusal
    assert "Entry 4" in regfrt("repair", frozen)
    assert ledger.path.read_bytes().startswith(whole)
    assert ledger.read()[-1].details["fragment"].encode("latin-1") == fragment
    assert "is sound" in regfrt("repair", frozen)


def test_writers_at_once_leave_one_chain(spec):
    code = """
import pathlib, sys
from regfrt.audit.ledger import FileLedger
ledger = FileLedger(pathlib.Path(sys.argv[1]))
print(flush=True), input()
for _ in range(25):
    ledger.append("note", None, writer=sys.argv[2])
"""
    writers = [start_python(code, spec, name) for name in "abc"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        print(file=writer.stdin, flush=True)
    assert [writer.communicate()[1] for writer in writers] == ["", "", ""]
    written = sorted(entry.details["writer"] for entry in FileLedger(spec).read())
    assert written == sorted("abc" * 25)


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files as POSIX does")
def test_a_disk_that_fills_leaves_no_half_line(ledger, frozen):
    before = ledger.path.read_bytes()
    code = f"""
import pathlib, resource, sys
from regfrt.audit.ledger import FileLedger
ledger = FileLedger(pathlib.Path(sys.argv[1]))
resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) + 50},) * 2)
ledger.append("note", None)
"""
    assert "Cannot write the ledger" in start_python(code, frozen).communicate()[1]
    assert ledger.path.read_bytes() == before
