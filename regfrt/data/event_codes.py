"""Where the spec names only the event's code, the other code must be the same in every source.

A registry with 1 for alive and 2 for dead passes on its own, and would be read backwards beside a
trial with 1 for dead and 0 for alive.
"""

import pandas as pd

from regfrt.data.cells import distinct, holds
from regfrt.data.exclusions import apply_rules
from regfrt.data.faults import Faults
from regfrt.data.roles import event_of, follows_adam
from regfrt.data.wording import quoted
from regfrt.spec import Spec
from regfrt.spec.values import fold, spell
from regfrt.spec.variables import Event, TimeToEvent
from regfrt.words import listed


def compare_event_codes(
    spec: Spec, tables: dict[str, pd.DataFrame], faults: Faults, notes: list[str]
) -> None:
    """Add a fault where the sources differ, and else a note unless the codes are 1 and 0."""
    for name, endpoint in spec.endpoints.items():
        event = event_of(endpoint)
        if event is None or event.censored or follows_adam(endpoint):
            continue
        others = _other_codes(spec, tables, event)
        codes, timed = set(map(fold, others.values())), isinstance(endpoint, TimeToEvent)
        if len(codes) > 1:
            key = "event.censored" if timed else "no_event"
            found = listed(f"{quoted(code)} in {quoted(source)}" for source, code in others.items())
            faults.add(
                f"The sources code column {quoted(event.column)} differently: beside the event "
                f"{quoted(spell(event.value))} it holds {found}, so events could be read "
                "backwards. Map each source's codes in its `recode` or, if none of these is an "
                f"event, list them in `endpoints.{name}.{key}`."
            )
        elif codes and (fold(event.value), *codes) != ("1", "0"):
            notes.append(
                f"In column {quoted(event.column)}, {quoted(next(iter(others.values())))} was "
                f"taken as {'censored' if timed else 'no event'}."
            )


def _other_codes(spec: Spec, tables: dict[str, pd.DataFrame], event: Event) -> dict[str, str]:
    """By source. One with several such codes is left out, since its schema refuses it."""
    others = {}
    for source, table in tables.items():
        column = table[event.column][apply_rules(spec, source, table).kept]
        codes, _ = distinct(column[~holds(column, [event.value, ""])])
        if len(codes) == 1:
            others[source] = codes[0]
    return others
