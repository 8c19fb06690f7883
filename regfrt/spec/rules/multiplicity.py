"""Rules on a plan with several comparisons: the family whose error rate is controlled."""

from collections.abc import Iterator

from regfrt.spec.analyses import Analysis
from regfrt.spec.document import Fault, Place
from regfrt.spec.hints import suggest
from regfrt.spec.model import Spec
from regfrt.spec.multiplicity import Multiplicity, Shares

MOST_DUNNETT_ARMS = 5
"""The most arms in Dunnett's closed test, whose 2^k - 1 hypotheses each take their own draws."""

_ROUNDING = 1e-3 + 1e-9
"""How far a sum of shares may fall short of 1, as thirds do in decimals. It may never exceed 1."""
_MAY_DIFFER = {"id", "role", "label", "treated", "exact_ci", "sensitivity", "alternative"}
_OTHERWISE = "Use `holm` or `graph`, which take any p-values."


def multiplicity_faults(spec: Spec) -> Iterator[Fault]:
    if (plan := spec.multiplicity) is None:
        return
    ids, faults = [analysis.id for analysis in spec.analyses], []
    for index, name in enumerate(plan.analyses):
        if name not in ids:
            message = f"no analysis has the id `{name}`. {suggest(name, ids)}"
            faults.append(Fault(("analyses", index), message))
        elif name in plan.analyses[:index]:
            faults.append(Fault(("analyses", index), f"`{name}` is listed twice."))
    for key in ("weights", "transitions"):
        if (getattr(plan, key) is None) == (plan.method == "graph"):
            problem = "is needed for" if plan.method == "graph" else "belongs only to"
            faults.append(Fault((key,), f"{problem} `method: graph`."))
    if plan.method == "co_primary" and len(plan.analyses) < 2:
        faults.append(Fault(("analyses",), "`co_primary` needs two or more. Add the others."))
    if not faults and plan.method == "graph":
        faults = list(_shape_faults(plan)) or list(_graph_faults(plan))
    if not faults and plan.method == "dunnett":
        faults = list(_dunnett_faults(spec))
    yield from (Fault(("multiplicity", *fault.place), fault.message) for fault in faults)


def _rows(plan: Multiplicity) -> Iterator[tuple[Place, Shares]]:
    rows = plan.transitions or []
    for key, row in rows.items() if isinstance(rows, dict) else enumerate(rows):
        yield ("transitions", key), row


def _shape_faults(plan: Multiplicity) -> Iterator[Fault]:
    size = len(plan.analyses)
    wholes = [(("weights",), plan.weights or []), (("transitions",), plan.transitions or {})]
    for place, given in [*wholes, *_rows(plan)]:
        if isinstance(given, dict):
            for name in given.keys() - set(plan.analyses):
                message = f"`{name}` is not in the family. {suggest(name, plan.analyses)}"
                yield Fault((*place, name), message)
        elif given and len(given) != size:
            yield Fault(place, f"has {len(given)} entries, and the family has {size} analyses.")


def _graph_faults(plan: Multiplicity) -> Iterator[Fault]:
    names, weights, matrix = plan.analyses, plan.shares(plan.weights), plan.matrix
    if not 1 - _ROUNDING <= sum(weights) <= 1 + 1e-9:
        yield Fault(("weights",), f"add up to {sum(weights):.10g}, and must add up to 1.")
        return
    for place, given in _rows(plan):
        row, at = plan.shares(given), place[1]
        at = at if isinstance(at, int) else names.index(at)
        if row[at]:
            yield Fault(place, f"`{names[at]}` cannot pass its significance level to itself.")
        elif any(row) and not 1 - _ROUNDING <= sum(row) <= 1 + 1e-9:
            yield Fault(
                place,
                f"those from `{names[at]}` add up to {sum(row):.10g}. They must add up to 1, or to "
                "0 where nothing is passed on.",
            )
    reached = [at for at, weight in enumerate(weights) if weight]
    for source in reached:
        reached += [at for at, share in enumerate(matrix[source]) if share and at not in reached]
    for at in set(range(len(names))) - set(reached):
        message = "has no weight, and no transition brings it any, so it could never be rejected."
        yield Fault(("analyses", at), f"`{names[at]}` {message}")


def _dunnett_faults(spec: Spec) -> Iterator[Fault]:
    family = spec.family
    if not 2 <= len(family) <= MOST_DUNNETT_ARMS:
        message = f"`dunnett` compares 2 to {MOST_DUNNETT_ARMS} arms with the control."
        yield Fault(("analyses",), f"{message} {_OTHERWISE}")
    for index, analysis in enumerate(family):
        if why := _why_no_member(spec, analysis, family[:index]):
            yield Fault(("analyses", index), f"`{analysis.id}` {why}")


def _why_no_member(spec: Spec, analysis: Analysis, earlier: list[Analysis]) -> str | None:
    arms = spec.arms_of(analysis)
    if len(arms) > 1:
        return f"pools arms, and `dunnett` compares each on its own. {_OTHERWISE}"
    if same := [other for other in earlier if spec.arms_of(other) == arms]:
        return f"has the same arm as `{same[0].id}`. Give each its own `treated`. {_OTHERWISE}"
    if analysis.null or analysis.models.uses_learners:
        return f"has a margin or learners, which `dunnett` does not take. {_OTHERWISE}"
    if analysis.statistic != "studentized" and not analysis.traits.pools:
        return "needs `statistic: studentized`, since `dunnett` takes the largest of those."
    for first in earlier[:1]:
        ours, theirs = dict(analysis), dict(first)
        differing = [key for key in ours if key not in _MAY_DIFFER and ours[key] != theirs[key]]
        differing += ["alternative"] * (spec.inference_of(analysis) != spec.inference_of(first))
        if differing:
            return (
                f"differs from `{first.id}` in `{differing[0]}`, and `dunnett` needs one method "
                f"for all arms. {_OTHERWISE}"
            )
    return None
