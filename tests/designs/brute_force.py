"""Each design carried out as its protocol would word it, following every chance event.

A distribution maps strings of arms (T, C and other letters) to exact probabilities.
"""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import permutations, product
from math import prod


def tally(outcomes):
    distribution = defaultdict(Fraction)
    for arms, chance in outcomes:
        if chance:
            distribution["".join(arms)] += chance
    return dict(distribution)


def shuffled(cards):
    orders = set(permutations(cards))
    return tally((order, Fraction(1, len(orders))) for order in orders)


def tossed(size, **chances):
    every = product(chances, repeat=size)
    return tally((arms, prod(chances[arm] for arm in arms)) for arms in every)


def by_group(groups, **distributions):
    """Each group, named by a letter of `groups`, is assigned on its own."""
    outcomes = []
    for parts in product(*(distribution.items() for distribution in distributions.values())):
        lists = {name: iter(arms) for name, (arms, _) in zip(distributions, parts, strict=True)}
        outcomes.append(([next(lists[group]) for group in groups], prod(p for _, p in parts)))
    return tally(outcomes)


def picked(distribution, places):
    return tally(([arms[i] for i in places], chance) for arms, chance in distribution.items())


def blocked(size, blocks):
    """Shuffled blocks, chosen with the chances in `blocks`, until `size` subjects are served."""
    if size <= 0:
        return {"": Fraction(1)}
    outcomes = []
    for block, chance in blocks.items():
        rests = blocked(size - len(block), blocks)
        for (first, p), (rest, q) in product(shuffled(block).items(), rests.items()):
            outcomes.append(((first + rest)[:size], chance * p * q))
    return tally(outcomes)


def one_by_one(size, chance_of_treated):
    distribution = {"": Fraction(1)}
    for _ in range(size):
        distribution = tally(
            (arms + arm, chance * step)
            for arms, chance in distribution.items()
            for arm, step in (("T", chance_of_treated(arms)), ("C", 1 - chance_of_treated(arms)))
        )
    return distribution


def favouring_the_smaller(if_treated, if_control, bias):
    if if_treated == if_control:
        return Fraction(1, 2)
    return bias if if_treated < if_control else 1 - bias


def efron(size, bias):
    return one_by_one(size, lambda arms: favouring_the_smaller(*map(arms.count, "TC"), bias))


def minimised(factors, weights, bias, power, burn_in=0):
    def imbalance(arms):
        total = 0
        for levels, weight in zip(factors, weights, strict=True):
            newest = levels[len(arms) - 1]
            counts = Counter(arm for i, arm in enumerate(arms) if levels[i] == newest)
            total += weight * abs(counts["T"] - counts["C"]) ** power
        return total

    def chance(arms):
        if len(arms) < burn_in:
            return Fraction(1, 2)
        return favouring_the_smaller(imbalance(arms + "T"), imbalance(arms + "C"), bias)

    return one_by_one(len(factors[0]), chance)
