"""The combinations of settings that are impossible, although each setting is valid alone.

A rule judges values, never whether a key was written, so a canonical form passes as its spec did.
"""

from collections.abc import Iterator
from itertools import chain

from regfrt.spec.document import Fault
from regfrt.spec.model import Spec
from regfrt.spec.rules.analyses import plan_faults, unused_faults
from regfrt.spec.rules.exactness import exactness_faults
from regfrt.spec.rules.interim import interim_faults
from regfrt.spec.rules.tables import table_faults
from regfrt.spec.rules.variables import variable_faults


def spec_faults(spec: Spec) -> Iterator[Fault]:
    """Find the faults between a spec's settings, keeping only the first at each place.

    The rules on exactness come first: where that is the reason, no other is needed.
    """
    first: dict[object, Fault] = {}
    for rules in (exactness_faults, variable_faults, plan_faults):
        for fault in rules(spec):
            first.setdefault(fault.place, fault)
    # A misspelt name also leaves its target unused, which needs no fault of its own.
    return (
        iter(first.values())
        if first
        else chain(unused_faults(spec), interim_faults(spec), table_faults(spec))
    )
