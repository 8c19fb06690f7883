"""What may change from one look's data to the next: more subjects and follow-up, and
corrections."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from regfrt.data.prepared import Prepared
from regfrt.data.values.cells import as_text
from regfrt.data.wording import first_few, quoted
from regfrt.errors import DataError, advice_to_retake
from regfrt.spec import Spec
from regfrt.spec.sources import TRIAL
from regfrt.support.arrays import Flags, Integers, Positions
from regfrt.support.text import counted

CORRECTIONS = ["look", "subject", "variable", "before", "after"]


def joined_at(look: int, earlier: Prepared, now: Prepared) -> Integers:
    """Return the first look whose data held each randomized subject, as `Prepared.joined`.

    Raises a `DataError` if a subject, arm or design value of the earlier look has changed or gone.
    """
    first_looks = earlier.joined
    assert first_looks is not None
    names, places = earlier.randomized["subject"], _places(earlier.randomized, now.randomized)

    def refuse(rows: Flags, problem: str, remedy: str) -> None:
        if rows.any():
            who = f"{counted(int(rows.sum()), 'subject')} of look {look - 1}"
            raise DataError(
                f"The data {problem} {who}: {first_few(names[rows].tolist())}. {remedy} If the "
                "earlier data were wrong, keep the present ones. "
                + advice_to_retake(int(first_looks[rows].min()))
            )

    remedy = "Keep each randomized subject and identifier; exclude with `data.trial.exclude`."
    refuse(places < 0, "lack", remedy)
    old, new = earlier.randomized["arm"].to_numpy(), now.randomized["arm"].to_numpy()[places]
    refuse(old != new, "give another arm to", "Give the arm as randomized.")
    for column in earlier.design_values:
        old, new = earlier.design_values[column].to_numpy(), now.design_values[column].to_numpy()
        remedy = "Give the value that the randomization used, even if it was corrected later."
        refuse(old != new[places], f"give another {quoted(str(column))} to", remedy)
    joined = np.full(len(now.randomized), look)
    joined[places] = first_looks
    return joined


def corrections(spec: Spec, look: int, earlier: Prepared, now: Prepared) -> pd.DataFrame:
    """List the trial's values that changed since the earlier look. A new value is no correction."""
    found = [*_of_baselines(spec, earlier, now), *_of_outcomes(earlier, now)]
    return pd.DataFrame([(look, *change) for change in found], columns=CORRECTIONS)


def _places(earlier: pd.DataFrame, now: pd.DataFrame) -> Positions:
    return np.asarray(pd.Index(now["subject"]).get_indexer(earlier["subject"]))


def _of_baselines(spec: Spec, earlier: Prepared, now: Prepared) -> Iterator[tuple[str, ...]]:
    assert earlier.tidy and now.tidy
    old, new = earlier.tidy.tables[TRIAL], now.tidy.tables[TRIAL]
    pairs = {
        name: (as_text(old[covariate.column]), as_text(new[covariate.column]))
        for name, covariate in spec.covariates.items()
        if covariate.column in old
    }
    reasons = (
        prepared.randomized["reason"].replace("", "not excluded") for prepared in (earlier, now)
    )
    places = _places(earlier.randomized, now.randomized)
    for name, (before, after) in [*pairs.items(), ("(exclusion)", tuple(reasons))]:
        rows = zip(earlier.randomized["subject"], before, np.asarray(after)[places], strict=True)
        for subject, was, became in rows:
            if was and was != became:
                yield subject, name, was, became or "missing"


def _of_outcomes(earlier: Prepared, now: Prepared) -> Iterator[tuple[str, ...]]:
    old, new = (
        prepared.subjects[prepared.subjects["source"] == TRIAL] for prepared in (earlier, now)
    )
    places = _places(old, new)
    rows = np.flatnonzero(places >= 0)
    for name, outcome in now.outcomes.items():
        known = earlier.outcomes.get(name)
        # An amendment may have added the endpoint, or made it another.
        if (
            known
            and type(known) is type(outcome)
            and known.at_visits.shape[1:] == outcome.at_visits.shape[1:]
        ):
            before, after = known[rows], outcome[places[rows]]
            for at in np.flatnonzero(after.contradicts(before)).tolist():
                yield old["subject"].iloc[rows[at]], name, before.in_words(at), after.in_words(at)
