"""The rules and words of the estimators that only a binary endpoint has."""

from regfrt.endpoints.binary.spec import BinaryEndpoint
from regfrt.endpoints.of_means import DifferenceInMeans


class Proportions(DifferenceInMeans):
    kinds, title = (BinaryEndpoint,), "unadjusted proportions"
    description = "<em>Unadjusted proportions</em> are each arm's share of subjects with the event."


ESTIMATORS = (Proportions,)
