"""The data frames that a caller passes in place of files."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from regfrt.data.wording import quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.sources import TRIAL
from regfrt.words import counted

External: TypeAlias = pd.DataFrame | Mapping[str, pd.DataFrame] | Sequence[pd.DataFrame]
"""One frame for every external source to filter, or one each, by name or in the spec's order."""


def frames_by_source(
    spec: Spec, trial: pd.DataFrame | None, external: External | None
) -> dict[str, pd.DataFrame]:
    names = [source.name for source in spec.data.external]
    frames: dict[str, pd.DataFrame] = {}
    if external is not None and not names:
        raise DataError(
            "External data were passed, but the spec has no external source. Add one, as in "
            "`data: {external: [{name: registry}]}`."
        )
    if isinstance(external, Mapping):
        if unknown := [str(name) for name in external if name not in names]:
            raise DataError(
                f"External data were passed for {quoted_list(unknown)}, but the spec's "
                f"external sources are {quoted_list(names)}."
            )
        frames = dict(external)
    elif isinstance(external, list | tuple):
        if len(external) != len(names):
            raise DataError(
                f"{counted(len(external), 'external data frame')} cannot serve the spec's "
                f"{counted(len(names), 'external source')}. Pass one for each."
            )
        frames = dict(zip(names, external, strict=True))
    elif external is not None:
        frames = dict.fromkeys(names, external)
    if trial is not None:
        frames[TRIAL] = trial
    for name, frame in frames.items():
        if not isinstance(frame, pd.DataFrame):
            raise DataError(
                f"The data of source {quoted(name)} must be a pandas DataFrame, not a "
                f"{type(frame).__name__}. Files are named in the spec."
            )
    return frames
