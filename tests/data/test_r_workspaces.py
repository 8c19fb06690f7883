"""A data frame is read whatever else an R file holds, and within the limit on its size."""

import gzip
import random
import tracemalloc
from contextlib import suppress

import pytest

from regfrt import DataError
from regfrt.data import limits, read_file
from regfrt.data.formats import detection
from tests.data.in_r import saved_by
from tests.data.study import assert_same, from_file, from_frames, refusal, trial

IN_R = """
others <- list(
  model = glm(died ~ age, binomial, d), raw = as.raw(1:5), base = lapply, builtin = sum,
  compiled = compiler::cmpfun(function(x, ...) { for (i in x) x <- x + 1i; y ~ x }),
  namespace = asNamespace("stats"), attached = as.environment("package:utils"),
  s4 = methods::setClass("A", methods::representation(a = "numeric"))(a = 1),
  pointer = methods::new("externalptr"), call = expression(a[, 1]), empty = emptyenv(),
  lazy = (function(x, ...) environment())(stop("never run"), 2),
  deep = Reduce(function(inner, i) list(inner), 1:1200, NULL), text = c("a ?\\\\\\n", NA, ""))
space <- list2env(others)
for (i in 1:2000) space[[paste0("x", i)]] <- i
space$d <- d
keep <- function(file, ...) suppressWarnings(
  save(list = c(setdiff(ls(space), "d"), "d"), envir = space, file = file, ...))
keep("all.rda"); keep("second.rda", version = 2); keep("ascii.rda", ascii = TRUE)
saveRDS(list(others$compiled, trial = d), "list.rds", compress = FALSE)
saveRDS(d, "packed.rds"); saveRDS(d, "hex.rds", ascii = NA)
writeBin(serialize(d, NULL, xdr = FALSE), "native.rds")

space <- list2env(list(d = d))
for (i in 1:100) space[[paste0("x", i)]] <- 1:10000000
keep("sequences.rda")
saveRDS(data.frame(up = 1:1000, down = 1000:1, sorted = sort(c(2.5, 1:999))), "counted.rds")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return saved_by(IN_R, tmp_path_factory)


def peak_memory(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "name", ["all.rda", "second.rda", "ascii.rda", "list.rds", "hex.rds", "native.rds"]
)
def test_the_data_frame_is_found_behind_any_other_object(folder, name):
    data = from_file((folder / name).read_bytes(), name)
    assert_same(data, from_frames(trial()))
    assert not data.mended


def test_a_file_of_r_may_be_compressed_again(folder):
    content = gzip.compress((folder / "packed.rds").read_bytes())
    assert_same(from_file(content, "trial.rds.gz"), from_frames(trial()))


def test_unused_sequences_are_not_expanded(folder):
    one_sequence = 4 * 10_000_000
    assert peak_memory(lambda: read_file(folder / "sequences.rda")) < one_sequence
    assert len(read_file(folder / "sequences.rda").frame) == len(trial())


def test_used_sequences_count_towards_the_limit(folder, monkeypatch):
    frame = read_file(folder / "counted.rds").frame
    assert frame["up"].tolist() == frame["down"].tolist()[::-1] == list(range(1, 1001))
    assert frame["sorted"].tolist() == [1, 2, 2.5, *range(3, 1000)]
    stored = len(gzip.decompress((folder / "counted.rds").read_bytes()))
    monkeypatch.setitem(limits.LIMITS, "bytes of R data", stored + 1000)
    assert "bytes of R data exceed" in refusal(read_file, folder / "counted.rds")


@pytest.mark.parametrize("name", ["trial.rds", "trial.data"])
def test_unpacking_stops_at_the_limit(name, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes of R data", 1000)
    monkeypatch.setattr(detection, "_BLOCK", 400)
    content = gzip.compress(b"X\n\0\0\0\3" + bytes(100_000))
    assert "once unpacked: 1,200 bytes of R data exceed" in refusal(from_file, content, name)


def test_damage_is_refused_or_read_but_never_a_crash(folder):
    whole, draw = (folder / "list.rds").read_bytes(), random.Random(1)
    for end in range(20, len(whole), 97):
        assert "truncated or damaged" in refusal(from_file, whole[:end], "t.rds")
    assert "more follows its end" in refusal(from_file, whole + b"\0", "t.rds")
    for _ in range(100):
        content = bytearray(whole)
        content[draw.randrange(len(whole))] = draw.randrange(256)
        (folder / "damaged.rds").write_bytes(content)
        with suppress(DataError):
            read_file(folder / "damaged.rds")
