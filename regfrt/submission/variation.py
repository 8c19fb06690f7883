"""A frozen spec with the settings that a reviewer wants to try."""

from regfrt.errors import RefusedError
from regfrt.spec import Spec
from regfrt.spec.loading import read_document, validate
from regfrt.spec.rules import spec_faults
from regfrt.spec.values import spell


def varied(
    spec: Spec, *, seed: int | None, threshold: float | str | None, draws: int | None
) -> tuple[Spec, list[str]]:
    """The changed spec and its departures in words; the spec itself if nothing changes."""
    content, departures = spec.model_dump(mode="json"), []

    def change(section: dict, key: str, value: object, name: str) -> bool:
        if value is None or value == section[key]:
            return False
        departures.append(f"{name} {spell(value)} in place of {spell(section[key])}")
        section[key] = value
        return True

    change(content, "seed", seed, "seed")
    change(content["inference"], "draws", draws, "number of draws")
    conformal = [one for one in content["analyses"] if one["borrowing"] == "conformal"]
    if threshold is not None and not conformal:
        raise RefusedError("--threshold applies to conformal borrowing, which no analysis uses.")
    for analysis in conformal:
        if change(analysis, "threshold", threshold, f"analysis {analysis['id']}: threshold"):
            analysis["tuning"] = None
    if not departures:
        return spec, []
    # A plan that an earlier release froze is not held to the rules added since.
    return validate(read_document(content), Spec, rules=not any(spec_faults(spec))), departures
