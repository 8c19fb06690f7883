"""Endpoints that name an ADaM data set and parameter, written out as joins and covariates."""

import re
from collections.abc import Iterator
from copy import deepcopy
from typing import Any, cast

from regfrt.endpoints import KINDS
from regfrt.spec.document import Document, Fault, Keys, Place
from regfrt.spec.endpoint import FromDataset
from regfrt.spec.model import Spec
from regfrt.spec.repetition import file_safe
from regfrt.spec.sources import DataFile, Join
from regfrt.spec.values import as_list, spell

PARAMETER, ANALYSED, BASE = "PARAMCD", "ANL01FL", "BASE"
ANALYSIS_FLAG = re.compile(r"ANL\d\dFL")
_OF_A_DATASET = ("dataset", "parameter", "variable", "records")
_OF_COLUMNS = ("column", "columns", "time")
_BASELINE_TYPE = "BASETYPE"
_CHANGES = ("CHG", "PCHG")


def write_out_datasets(document: Document) -> None:
    """Give each endpoint with a `dataset` its join and baseline. The document's types are valid."""
    content = document.content
    endpoints: dict[str, Keys] = dict(sorted(content.get("endpoints", {}).items()))
    if faults := [
        Fault(("endpoints", name, *fault.place), fault.message)
        for name, keys in endpoints.items()
        for fault in _faults(keys)
    ]:
        raise document.refusal(faults)
    endpoints = {name: keys for name, keys in endpoints.items() if keys.get("dataset")}
    if not endpoints:
        return
    joins = content["data"].setdefault("trial", {}).setdefault("join", [])
    moves: dict[Place, Place] = {}

    def add(join: Keys, endpoint: str) -> None:
        moves["data", "trial", "join", len(joins)] = ("endpoints", endpoint, "dataset")
        joins.append(join)

    baselines = _baselines(endpoints)
    for name, keys in endpoints.items():
        add(_outcome_join(name, keys), name)
        moves |= {("endpoints", name, key): ("endpoints", name, "variable") for key in _OF_COLUMNS}
    for covariate, (name, join) in sorted(baselines.items()):
        add(join, name)
        if covariate not in content.setdefault("covariates", {}):
            content["covariates"][covariate] = {"type": "numeric"}
            moves["covariates", covariate] = ("endpoints", name, "baseline")
    document.moves.append(moves)


def endpoint_of_join(spec: Spec, file: DataFile) -> str | None:
    """The endpoint whose `dataset` a file of the trial stands for, as its columns' names show."""
    joined = file.columns if isinstance(file, Join) and PARAMETER in file.where else []
    for name, endpoint in spec.endpoints.items():
        for column in filter(joined.__contains__, file.rename.values()):
            owner, _, variable = column.rpartition(".")
            if owner == name or (owner and variable == BASE and column == endpoint.baseline):
                return name
    return None


def records_of(endpoint: str) -> str:
    """What a message about the data calls the filter of an endpoint's `dataset`."""
    return f"the `records` of `endpoints.{endpoint}`"


def has_visits(keys: Keys) -> bool:
    """Whether the endpoint with these keys takes a visit in `at`."""
    fields = KINDS[keys["type"]].model_fields
    return "visits" in fields or ("at" in fields and bool(keys.get("dataset")))


def _visit_key(keys: Keys) -> str:
    return "visits" if "visits" in keys else "at"


def _visits(keys: Keys) -> list[Any]:
    stated = keys.get(_visit_key(keys))
    return [] if stated is None else as_list(stated)


def _visit_column(keys: Keys) -> str:
    return "AVISIT" if isinstance(_visits(keys)[0], str) else "AVISITN"


def _faults(keys: Keys) -> Iterator[Fault]:
    if not keys.get("dataset"):
        idle = [*_OF_A_DATASET, *([] if has_visits(keys) else ["at"])]
        idle += ["baseline"] if isinstance(keys.get("baseline"), bool) else []
        if key := next((key for key in idle if keys.get(key) not in (None, {})), None):
            yield Fault((key,), "needs the endpoint's `dataset`, the ADaM file to read. Add it.")
        return
    for key in _OF_COLUMNS:
        if keys.get(key):
            yield Fault((key,), "does not go with `dataset`. Name its column in `variable`.")
    if not keys.get("parameter"):
        yield Fault(("parameter",), f"is missing; give the {PARAMETER} of the endpoint's records.")
    if len({isinstance(visit, str) for visit in _visits(keys)}) > 1:
        message = "mixes numbers, which are AVISITN, with text, which is AVISIT. Use one of them."
        yield Fault(("visits",), message)
    chosen = {PARAMETER: "parameter"}
    chosen |= {_visit_column(keys): _visit_key(keys)} if _visits(keys) else {}
    for column in chosen.keys() & keys.get("records", {}):
        yield Fault(("records", column), f"is already chosen by `{chosen[column]}`. Remove it.")


def _file(keys: Keys) -> Keys:
    dataset = keys["dataset"]
    return {"file": dataset} if isinstance(dataset, str) else deepcopy(dataset)


def _join(keys: Keys, where: Keys, names: dict[str, str]) -> Keys:
    """A join of the endpoint's parameter, which supplies the variables in `names` under those."""
    join = _file(keys)
    stored = {new: old for old, new in join.get("rename", {}).items()}
    rename = join.get("rename", {}) | {stored.get(old, old): new for old, new in names.items()}
    where = {PARAMETER: keys["parameter"], **deepcopy(where)}
    return join | {"where": where, "rename": rename, "columns": list(names.values())}


def _outcome_join(name: str, keys: Keys) -> Keys:
    """Turn an endpoint's `keys` into those of columns, and return the join that supplies them."""
    names: dict[str, str] = {}

    def column(variable: str) -> str:
        return names.setdefault(variable, f"{name}.{variable}")

    keys |= cast(type[FromDataset], KINDS[keys["type"]]).dataset_columns(keys, column)
    if keys.get("date"):
        keys["date"] = column(keys["date"])
    where = dict(keys.get("records", {}))
    if _visits(keys):
        where[_visit_column(keys)] = keys[_visit_key(keys)]
        if not any(map(ANALYSIS_FLAG.fullmatch, where)):
            where[ANALYSED] = "Y"
    join = _join(keys, where, names)
    if "visits" in keys:
        join["visit"] = _visit_column(keys)
    else:
        keys.pop("at", None)
    for key in _OF_A_DATASET:
        keys.pop(key, None)
    return join


def _baselines(endpoints: dict[str, Keys]) -> dict[str, tuple[str, Keys]]:
    """Name the covariate of BASE in each endpoint that has one.

    Returns, for each such covariate, its first endpoint and its join. In ADaM a subject has one
    BASE for each parameter and BASETYPE, so any such record gives it, whichever are analysed.
    """
    origins: dict[str, tuple[str, ...]] = {}
    for name, keys in endpoints.items():
        stated = keys.pop("baseline", None)
        if isinstance(stated, str):
            keys["baseline"] = stated
        elif stated or (stated is None and keys.get("variable") in _CHANGES):
            kind = keys.get("records", {}).get(_BASELINE_TYPE)
            parts = [*map(_file(keys).get, ("file", "sheet", "object")), kind, keys["parameter"]]
            origins[name] = tuple(spell(part) for part in parts if part is not None)
    found: dict[str, tuple[str, Keys]] = {}
    for name, origin in origins.items():
        keys = endpoints[name]
        shared = any(other != origin and other[-1] == origin[-1] for other in origins.values())
        keys["baseline"] = covariate = file_safe(".".join([*origin[0 if shared else -1 :], BASE]))
        records = keys.get("records", {})
        where = {_BASELINE_TYPE: records[_BASELINE_TYPE]} if _BASELINE_TYPE in records else {}
        # With a `visit`, a join takes the one value that a subject's records share, or refuses.
        visit = _visit_column(keys) if _visits(keys) else PARAMETER
        join = _join(keys, where, {BASE: covariate}) | {"visit": visit}
        found.setdefault(covariate, (name, join))
    return found
