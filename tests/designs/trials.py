"""Small trials of every design, each with the brute-force distribution of its arms."""

import hashlib
from dataclasses import dataclass, field
from fractions import Fraction as F
from functools import cached_property

import pandas as pd

from regfrt.data.prepared import InputFile, Prepared
from regfrt.spec import load_spec
from tests.designs.brute_force import (
    blocked,
    by_group,
    efron,
    minimised,
    picked,
    shuffled,
    tally,
    tossed,
)

GROUPS = {"T": "treated", "C": "control"}


@dataclass(frozen=True)
class Trial:
    design: dict
    distribution: dict = field(default_factory=dict)
    columns: dict = field(default_factory=dict)
    other: str = ""
    excluded: tuple = ()
    excluded_are_fixed: bool = False

    @cached_property
    def typical(self):
        """Some possible assignment, with subjects to analyse in both arms."""
        possible = sorted(filter(self.has_both_arms, self.distribution))
        return possible[len(possible) // 2]

    def has_both_arms(self, arms):
        return len({arms[i] for i in self.analysed(arms)}) == 2

    def analysed(self, arms):
        return [i for i, arm in enumerate(arms) if arm in GROUPS and i not in self.excluded]

    def redraw(self, observed):
        """The distribution of the analysed subjects' arms, given all that stays fixed."""

        def fixed(arms):
            held = self.excluded if self.excluded_are_fixed else ()
            return [arm if arm in self.other or i in held else "" for i, arm in enumerate(arms)]

        kept = {a: p for a, p in self.distribution.items() if fixed(a) == fixed(observed)}
        total = sum(kept.values())
        return picked(tally((a, p / total) for a, p in kept.items()), self.analysed(observed))

    def spec(self, draws=10_000, **sections):
        arm = {"column": "arm", "treated": "T", "control": "C", "other": list(self.other)}
        exclude = [{"where": {"withdrawn": 1}, "reason": "Withdrew"}] if self.excluded else []
        analysis = {"id": "means", "borrowing": "none", "estimator": "difference_in_means"}
        return load_spec(
            {
                "spec_version": 1,
                "study": {"id": "SMALL", "simulated": True},
                "data": {"subject": "id", "arm": arm, "trial": {"exclude": exclude}},
                "endpoints": {"y": {"type": "continuous", "column": "y"}},
                "randomization": self.design,
                "inference": {"draws": draws},
                "analyses": [analysis | {"exact_ci": False}],
            }
            | sections
        )

    def frame(self, arms, **more):
        """The trial's data as a user would supply them."""
        rows = range(len(arms))
        return pd.DataFrame(
            {"id": [f"S{i + 1}" for i in rows], "arm": list(arms)}
            | {"withdrawn": [int(i in self.excluded) for i in rows]}
            | {name: list(values) for name, values in (self.columns | more).items()}
        )

    def prepared(self, arms, files=None):
        """What the designs read of prepared data, made directly for the sake of speed."""
        frame, analysed = self.frame(arms), self.analysed(arms)
        randomized = pd.DataFrame(
            {
                "subject": frame["id"],
                "group": [GROUPS.get(arm, "other") for arm in arms],
                "arm": list(arms),
                "reason": ["" if i in analysed else "Not analysed" for i in range(len(arms))],
            }
        )
        inputs = {
            path: InputFile(path, hashlib.sha256(content).hexdigest(), content)
            for path, content in (files or {}).items()
        }
        empty = pd.DataFrame()
        return Prepared(empty, randomized, empty, design_values=frame.astype(str), inputs=inputs)


def spelt(treated):
    return ["".join("T" if flag else "C" for flag in row) for row in treated.tolist()]


def blocks(sizes, **settings):
    return {"design": "permuted_blocks", "order": "turn", "block_sizes": sizes} | settings


def minimisation(**settings):
    return {"design": "minimisation", "order": "turn", "factors": ["sex", "age"]} | settings


PAIR = shuffled("TC")
SEX, AGE = "fmffmmf", "yyoomyo"
FACTORS = {"turn": range(7), "sex": SEX, "age": AGE}
# Sorted as text, 10 would come before 9.
LATE_FIRST = [30, 9, 10, 100, 2, 11]
LATE_FIRST_RANKS = [4, 1, 2, 5, 0, 3]

TRIALS = {
    "complete": Trial({"design": "complete"}, shuffled("TTTTCCC")),
    "complete, other arm and exclusion": Trial(
        {"design": "complete"}, shuffled("TTTCCX"), {}, "X", (1,), excluded_are_fixed=True
    ),
    "bernoulli": Trial(
        {"design": "bernoulli", "probability": 0.7}, tossed(6, T=F(7, 10), C=F(3, 10))
    ),
    "bernoulli, other arm": Trial(
        {"design": "bernoulli", "probability": 0.75},
        tossed(4, T=F(1, 2), C=F(1, 6), X=F(1, 3)),
        other="X",
    ),
    "stratified": Trial(
        {"design": "stratified", "strata": ["site", "stage"]},
        by_group("abcabcaba", a=shuffled("TTCC"), b=shuffled("TTC"), c=PAIR),
        # Pasted together, the labels of the first two strata would be one.
        {"site": [1, 11, 1, 1, 11, 1, 1, 11, 1], "stage": [11, 1, 2, 11, 1, 2, 11, 1, 11]},
    ),
    "stratified, one-armed stratum and exclusion": Trial(
        {"design": "stratified", "strata": ["site"]},
        by_group("aabaacbac", a=shuffled("TTCCC"), b=shuffled("TT"), c=PAIR),
        {"site": "aabaacbac"},
        excluded=(0,),
        excluded_are_fixed=True,
    ),
    "pairs": Trial(
        {"design": "matched_pairs", "pair": "pair"},
        by_group("abcdeeabdc", **dict.fromkeys("abcde", PAIR)),
        {"pair": "abcdeeabdc"},
    ),
    "pairs, other arm and exclusions": Trial(
        {"design": "matched_pairs", "pair": "pair"},
        by_group("aabbbccdd", a=PAIR, b=shuffled("TCX"), c=PAIR, d=PAIR),
        {"pair": "aabbbccdd"},
        "X",
        (0, 7, 8),
    ),
    "clusters": Trial(
        {"design": "clusters", "cluster": "clinic"},
        picked(shuffled("TTTCCC"), [0, 1, 1, 2, 3, 0, 4, 5, 5, 5]),
        {"clinic": "abbcdaefff"},
    ),
    "clusters, stratified with other arm and exclusion": Trial(
        {"design": "clusters", "cluster": "clinic", "strata": ["region"]},
        picked(by_group("nnnnss", n=shuffled("TTCX"), s=PAIR), [0, 0, 1, 2, 3, 4, 5, 5]),
        {"clinic": "aabcdeff", "region": "nnnnnsss"},
        "X",
        (1,),
    ),
    "blocks": Trial(blocks([4]), blocked(7, {"TTCC": 1}), {"turn": range(7)}),
    "blocks, 2:1 in strata": Trial(
        blocks([3], ratio={"treated": 2}, strata=["site"]),
        by_group("abaabbaba", a=blocked(5, {"TTC": 1}), b=blocked(4, {"TTC": 1})),
        {"turn": [1, 1, 2, 3, 2, 3, 4, 4, 5], "site": "abaabbaba"},
    ),
    "blocks, random sizes": Trial(
        blocks([6, 4], size_weights=[1, 3]),
        blocked(9, {"TTCC": F(3, 4), "TTTCCC": F(1, 4)}),
        {"turn": range(9)},
    ),
    "blocks, random sizes out of order with exclusion": Trial(
        blocks([2, 4]),
        picked(blocked(6, {"TC": F(1, 2), "TTCC": F(1, 2)}), LATE_FIRST_RANKS),
        {"turn": LATE_FIRST},
        excluded=(2,),
    ),
    "blocks, random sizes with other arm": Trial(
        blocks([3, 6], size_weights=[2, 1], ratio={"other": [1]}),
        blocked(7, {"TCX": F(2, 3), "TTCCXX": F(1, 3)}),
        {"turn": range(7)},
        "X",
    ),
    "blocks, two other arms": Trial(
        blocks([4, 8], ratio={"other": [1, 1]}),
        blocked(5, {"TCXY": F(1, 2), "TTCCXXYY": F(1, 2)}),
        {"turn": range(5)},
        "XY",
    ),
    "biased coin": Trial(
        {"design": "biased_coin", "order": "turn"},
        picked(efron(6, F(2, 3)), LATE_FIRST_RANKS),
        {"turn": LATE_FIRST},
    ),
    "biased coin, strata and exclusion": Trial(
        {"design": "biased_coin", "order": "turn", "strata": ["site"], "probability": 0.8},
        by_group("abaaba", a=efron(4, F(4, 5)), b=efron(2, F(4, 5))),
        {"turn": range(6), "site": "abaaba"},
        excluded=(2,),
    ),
    "minimisation": Trial(
        minimisation(probability=0.8), minimised([SEX, AGE], [1, 1], F(4, 5), power=1), FACTORS
    ),
    "minimisation, variance, weights, burn-in and exclusion": Trial(
        minimisation(probability=0.75, imbalance="variance", weights=[0.1, 0.3], burn_in=2),
        minimised([SEX, AGE], [1, 3], F(3, 4), power=2, burn_in=2),
        FACTORS,
        excluded=(3,),
    ),
    "minimisation, deterministic in strata": Trial(
        minimisation(probability=1, strata=["site"], burn_in=1),
        by_group(
            "aababab",
            a=minimised(["fmfm", "yyoy"], [1, 1], 1, power=1),
            b=minimised(["fmf", "omo"], [1, 1], 1, power=1),
        ),
        FACTORS | {"site": "aababab"},
    ),
}
