"""One source's subjects on their way to the analysis, with missing covariates imputed."""

import numpy as np
import pandas as pd

from regfrt.data.cells import Mask, is_missing, level_codes
from regfrt.data.exclusions import apply_rules
from regfrt.data.wording import SHOWN, first_few, quoted
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.values import spell
from regfrt.spec.variables import CategoricalCovariate
from regfrt.words import counted


class Cohort:
    """Whatever is estimated here pools the arms, and uses this source's included subjects alone."""

    def __init__(self, spec: Spec, name: str, table: pd.DataFrame) -> None:
        self.spec, self.name, self.table = spec, name, table
        self.subjects: pd.Series = table[spec.data.subject]
        self.exclusions = apply_rules(spec, name, table)
        self.included: Mask = self.exclusions.kept
        """Those left by the spec's rules, before common range and matching."""
        self.notes: list[str] = []
        self._fill = {covariate: self._impute(covariate) for covariate in spec.covariates}

    def note(self, text: str) -> None:
        self.notes.append(f"Source {quoted(self.name)}: {text}.")

    def name_subjects(self, rows: Mask) -> str:
        count = int(rows.sum())
        names = first_few(self.subjects[rows][:SHOWN].tolist(), count)
        return f"{counted(count, 'subject')} ({names})"

    def covariate(self, name: str, rows: Mask) -> pd.Series:
        """The imputed values of some included subjects."""
        covariate = self.spec.covariates[name]
        values = self.table[covariate.column][rows].reset_index(drop=True)
        if not isinstance(covariate, CategoricalCovariate):
            return values.fillna(self._fill[name])
        codes = level_codes(values, covariate.levels)
        codes[codes < 0] = self._fill[name]
        return pd.Series(pd.Categorical.from_codes(codes, list(map(spell, covariate.levels))))

    def _impute(self, name: str) -> float:
        """The median, or the position of the commonest level (the first listed, if several)."""
        covariate = self.spec.covariates[name]
        column = self.table[covariate.column]
        missing = is_missing(column) & self.included
        if not missing.any():
            return 0
        observed = column[self.included & ~missing]
        if observed.empty:
            raise DataError(
                f"Source {quoted(self.name)}, column {quoted(str(covariate.column))}: no subject "
                f"has a value, so there is no {covariate.missing} to impute. Supply the values, or "
                f"drop `covariates.{name}` or the source."
            )
        if isinstance(covariate, CategoricalCovariate):
            fill: float = int(np.bincount(level_codes(observed, covariate.levels)).argmax())
            shown = quoted(spell(covariate.levels[int(fill)]))
        else:
            fill = float(np.median(observed))
            shown = f"{fill:.6g}"
        self.note(
            f"{name} was missing for {self.name_subjects(missing)}, and was imputed by the "
            f"source's {covariate.missing}, {shown}"
        )
        return fill


def covariate_frame(spec: Spec, parts: list[tuple[Cohort, Mask]]) -> pd.DataFrame:
    """The covariates of some subjects of each cohort, one cohort below the other."""
    columns = {
        name: pd.concat([cohort.covariate(name, rows) for cohort, rows in parts], ignore_index=True)
        for name in spec.covariates
    }
    count = sum(int(rows.sum()) for _, rows in parts)
    return pd.DataFrame(columns, index=pd.RangeIndex(count), copy=False)
