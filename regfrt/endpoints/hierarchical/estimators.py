"""The rules and words of the estimators of wins and losses, which ordinal endpoints share."""

from regfrt.endpoints.hierarchical.spec import ComparedInPairs
from regfrt.endpoints.of_means import Penalised
from regfrt.spec.estimator import OnScores


class OfWins(OnScores):
    """An estimator of the win ratio, the win odds or the net benefit."""

    kinds, whole_outcome, within_strata = (ComparedInPairs,), True, True
    measures = ComparedInPairs.measures
    statistic_name = "Effect on the wins less losses"


class PairwiseComparisons(OfWins):
    key, title, options = "pairwise_comparisons", "pairwise comparisons", ("missing.value",)
    standard_error = "the U-statistic's variance for wins and losses"
    description = (
        "<em>Pairwise comparisons</em> set each treated subject against each control, within the "
        "design's strata. The <em>win ratio</em> is wins over losses, the <em>win odds</em> count "
        "a tie as half of each, and the <em>net benefit</em> is wins less losses as a share of all "
        "pairs. A stratum's pairs are weighted by one over its number of subjects. The "
        "randomization test compares the arms on one score for each subject, which is found "
        "without the arms: its wins less losses against all others in its stratum (Finkelstein and "
        "Schoenfeld, 1999)."
    )


class AdjustedWins(Penalised, OfWins):
    options = ("covariates", "missing.value")
    description = (
        f"{Penalised.description}\n"
        f"{PairwiseComparisons.description}\n"
        "For <em>wins and losses</em>, ANCOVA tests those scores. Its estimate is the unadjusted "
        "one, less the part of its error that the covariates explain, and is not conditional on "
        "them."
    )


ESTIMATORS = (PairwiseComparisons, AdjustedWins)
