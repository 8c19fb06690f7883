"""Real trials with rare events."""

import math

import pandas as pd

import regfrt
from regfrt.qualification.cases import stored_values


def test_the_one_sided_difference_in_means_is_fishers_exact_test(shared):
    draws = 200_000
    spec = {
        "spec_version": 1,
        "study": {"id": "ACTG036"},
        "data": {"subject": "id", "arm": {"column": "treatment", "treated": 1, "control": 0}},
        "endpoints": {"failure": {"type": "binary", "column": "outcome", "event": 1}},
        "inference": {"draws": draws},
        "analyses": [{"id": "plain", "borrowing": "none", "estimator": "difference_in_means"}],
    }
    result = regfrt.analyze(spec, pd.read_csv(shared / "data" / "actg036.csv")).primary
    fisher = stored_values("actg")["fisher_exact_less"]
    assert abs(result.p_exact_less - fisher) < 3 * math.sqrt(fisher * (1 - fisher) / draws)
