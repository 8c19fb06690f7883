"""From a YAML file or a mapping to a checked spec, or to an error that lists every fault."""

import json
import math
import re
import warnings
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from regfrt.errors import SpecError
from regfrt.spec.adam import has_visits, write_out_datasets
from regfrt.spec.canonical import LARGEST_INTEGER
from regfrt.spec.document import MAX_BYTES, Document, Fault, Place, from_mapping, walk
from regfrt.spec.explain import Complaint, Explainer
from regfrt.spec.model import Spec
from regfrt.spec.parsing import parse
from regfrt.spec.repetition import write_out_repetitions
from regfrt.spec.rules import spec_faults
from regfrt.support.text import encoding_by_mark

Model = TypeVar("Model", bound=BaseModel)
Source = str | Path | Mapping[str, Any]

_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SHORTHANDS: dict[str | int, tuple[str, ...]] = {
    "analyses": ("for_each",),
    "endpoints": ("dataset", "parameter", "variable", "records", "at", "baseline"),
}
_SUPPLIED: dict[str | int, tuple[str, ...]] = {
    "analyses": ("borrowing",),
    "endpoints": ("column", "time", "event", "value"),
}


def load_spec(source: Source) -> Spec:
    """Read and validate a spec. No data file is opened.

    Args:
        source: The path of a YAML file, or a mapping with the same keys.

    Returns:
        The spec, with its defaults filled in.

    Raises:
        SpecError: If the file cannot be read or parsed, or the spec is invalid. The message lists
            the faults found, each with its key and, for a file, its line.
    """
    return load_document(source, Spec)


def load_document(source: Source, model: type[Model]) -> Model:
    """Validate a YAML file or a mapping against `model`."""
    return validate(read_document(source), model)


def read_document(source: Source, content: bytes | None = None) -> Document:
    """Parse a YAML file, or its `content` if already read, or take a mapping."""
    if isinstance(source, Mapping):
        return from_mapping(source)
    if not isinstance(source, str | PathLike):
        raise SpecError(f"A spec is a path or a mapping, not a {type(source).__name__}.")
    name = str(source)
    return parse(decode(read_bytes(Path(source)) if content is None else content, name), name)


def validate(document: Document, model: type[Model], *, rules: bool = True) -> Model:
    """Write out the shorthands in `document`, and check its types and, for a spec, its rules."""
    _check_kind(document, model)
    plan = _typed(write_out(document, model), model)
    assert plan is not None
    faults = list(spec_faults(plan)) if rules and isinstance(plan, Spec) else []
    if faults or document.faults:
        raise document.refusal(faults)
    return plan


def write_out(document: Document, model: type[BaseModel]) -> Document:
    """Replace `for_each` and the endpoints' `dataset` in `document` by what they stand for.

    All that follows, from the hash to the results, sees only ordinary analyses, joins and
    covariates. A frozen file is compared with its lock in this form, so the form must not change.
    """
    places = (place for place, _ in walk(document.content) if len(place) == 3)
    if any(key in _SHORTHANDS.get(section, ()) for section, _, key in places):
        _typed(document, model, unwritten=True)
        write_out_repetitions(document, has_visits)
        write_out_datasets(document)
    return document


def _check_kind(document: Document, model: type[BaseModel]) -> None:
    """Refuse an empty file or another kind or version in one sentence, not key by key."""
    content = document.content
    if not isinstance(content, dict):
        problem = "is empty" if content is None else "holds no `key: value` lines of YAML"
        advice = "`regfrt init` writes a spec to start from."
        raise document.refusal([Fault((), f"{problem}. {advice}")])
    own = next((key for key in model.model_fields if key.endswith("_version")), None)
    for key, version in content.items():
        if own and own not in content and key.endswith("_version"):
            found, wanted = (name.removesuffix("_version") for name in (key, own))
            message = f"marks a {found}, but a {wanted} is needed here, which has `{own}`."
            raise document.refusal([Fault((key,), message)])
        if key == own and (type(version) is not int or version != 1):
            later = type(version) is int and version > 1
            advice = "Upgrade regfrt." if later else f"Write `{own}: 1`."
            message = f"this release reads version 1, not {version!r}. {advice}"
            raise document.refusal([Fault((key,), message)])


def _typed(document: Document, model: type[Model], *, unwritten: bool = False) -> Model | None:
    """Validate the types. While shorthands are `unwritten`, the keys they supply may be absent."""
    reread: set[Place] = set()
    while True:
        try:
            # By way of JSON, so that strictness is about values and not about Python's containers.
            return model.model_validate_json(json.dumps(document.content), strict=True)
        except ValidationError as error:
            errors = [found for found in error.errors() if not (unwritten and _supplied(found))]
        if not errors:
            return None
        explainer, before = Explainer(errors, document.content, model), len(reread)
        for complaint in explainer.complaints:
            if complaint.place not in reread and _read_again(document, complaint):
                reread.add(complaint.place)
        if len(reread) == before:
            raise document.refusal(explainer.faults())


def _supplied(error: ErrorDetails) -> bool:
    """Whether an error is only the absence of a key that a shorthand may supply."""
    steps = error["loc"]
    return error["type"] == "missing" and steps[-1] in _SUPPLIED.get(steps[0], ())


def _read_again(document: Document, complaint: Complaint) -> bool:
    """Give an unquoted scalar the type that its key takes, as in `id: 1.10` or `draws: 1e4`."""
    place = complaint.place
    spelling = document.unquoted.get(document.as_written(place))
    if complaint.value is None or spelling is None:
        return False
    value: str | float
    if complaint.kind == "string_type":
        value = spelling
    elif complaint.kind in ("int_type", "float_type") and _NUMBER.fullmatch(spelling):
        value = float(spelling)
        if not math.isfinite(value):
            return False
        if value.is_integer() and abs(value) <= LARGEST_INTEGER:
            value = int(value)
    else:
        return False
    reduce(getitem, place[:-1], document.content)[place[-1]] = value
    return True


def read_bytes(path: Path) -> bytes:
    """The file's content; of a file beyond the limit, just enough for `decode` to refuse it."""
    if path.is_dir():
        raise SpecError(f"{path} is a folder. Name the YAML file.")
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        as_text = path.with_name(f"{path.name}.txt")
        hint = f" There is {as_text.name}: Notepad adds that ending." if as_text.exists() else ""
        raise SpecError(f"{path}: no such file.{hint}") from None
    except OSError as error:
        raise SpecError(f"{path}: cannot be read: {error.strerror}.") from None


def decode(content: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252 with a warning. Lines end in LF."""
    if len(content) > MAX_BYTES:
        raise SpecError(f"{name} is larger than {MAX_BYTES:,} bytes, the limit for a spec.")
    unicode = _unicode_encoding(content)
    try:
        text, guessed = content.decode(unicode), False
    except UnicodeDecodeError:
        text, guessed = content.decode("cp1252", errors="replace"), True
    if "\0" in text or (guessed and unicode.startswith(("utf-16", "utf-32"))):
        raise SpecError(f"{name} is not a text file, or is cut short. Save it as plain UTF-8.")
    partly_unicode = guessed and not content.decode("utf-8", errors="ignore").isascii()
    if partly_unicode or (guessed and "\ufffd" in text):
        raise SpecError(f"{name} is neither UTF-8 nor Windows-1252 throughout. Save it as UTF-8.")
    text = re.sub(r"\r+\n|\r", "\n", text).removesuffix("\x1a")
    if guessed:
        _warn_of_code_page(text, name)
    return text


def _unicode_encoding(content: bytes) -> str:
    if marked := encoding_by_mark(content):
        return marked
    # Without a mark, YAML tells UTF-16 by the zero byte of its first, ASCII, character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(content[:2].find(0), "utf-8")


def _warn_of_code_page(text: str, name: str) -> None:
    number, line = next(pair for pair in enumerate(text.split("\n"), 1) if not pair[1].isascii())
    warnings.warn(
        f"{name} is not UTF-8 and was read as Windows-1252, so that line {number} is: "
        f"{line.strip()[:80]}\nIf that is wrong, save the file as UTF-8.",
        UnicodeWarning,
        stacklevel=1,
    )
