"""The MMRM's contrast under a bias bound or a prior."""

import numpy as np
import pandas as pd
import pytest

from regfrt import analyze
from regfrt.errors import SpecError
from regfrt.spec import load_spec
from tests.endpoints import visits
from tests.submission import in_r

BOUND = {"borrowing": "full", "bias_bound": 0.2}
PRIOR = {"borrowing": "robust_prior", "prior": {"weight": 0.5, "heterogeneity": 0.1}}
EXTERNAL = {"external": [{"name": "registry", "visit": "week"}]}


def spec_of(*analyses, **sections):
    return visits.spec_of(*analyses, data=EXTERNAL, **sections)


def registry(subjects=400, **keys):
    table = visits.long_file(subjects, seed=2, start=10_000, **keys)
    return table[table["arm"] == "placebo"]


def test_without_missed_visits_it_is_the_comparison_of_the_last_visit_s_means():
    trial, external = visits.long_file(missed=0), registry(missed=0)
    bounded, prior = analyze(spec_of(BOUND, PRIOR, covariates={}), trial, external).analyses
    last = pd.concat([trial, external.assign(arm="registry")]).query("week == 12").groupby("arm")
    means, variances = last["chg"].mean(), last["chg"].sem() ** 2
    gap = bounded.bounded
    assert gap.control_difference == pytest.approx(means["registry"] - means["placebo"])
    assert gap.control_difference_se**2 == pytest.approx(variances[["registry", "placebo"]].sum())
    pooled = np.average(
        means[["registry", "placebo"]], weights=1 / variances[["registry", "placebo"]]
    )
    assert bounded.estimate == pytest.approx(means["drug"] - pooled)

    single = spec_of(PRIOR, covariates={})
    single["endpoints"] = {"y": {"type": "continuous", "column": "chg"}}
    single["data"] |= {"trial": {}, "external": [{"name": "registry"}]}
    one_visit = analyze(single, trial.query("week == 12"), external.query("week == 12")).primary
    assert prior.ci == pytest.approx(one_visit.ci)


def test_external_dropout_at_random_is_not_taken_for_bias():
    trial, whole = visits.long_file(400), registry(8000, missed=0)
    earlier = whole.groupby("id")["chg"].shift()
    stayed = whole[~((whole["week"] == 12) & (earlier > 2))]
    of_completers = (
        stayed.query("week == 12")["chg"].mean() - whole.query("week == 12")["chg"].mean()
    )
    with_all, with_dropout = (
        analyze(spec_of(BOUND), trial, one).primary.bounded.control_difference
        for one in (whole, stayed)
    )
    assert of_completers < -0.8
    assert with_dropout == pytest.approx(with_all, abs=0.15)


def test_a_source_without_the_visit_compared_withholds_the_conclusion():
    results = analyze(spec_of(BOUND, PRIOR), visits.long_file(), registry().query("week < 12"))
    for result in results.analyses:
        assert [test.test for test in result.tests] == ["withheld", "randomization"]
        assert "only 0 have a value at the visit compared" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("analysis", "words"),
    [
        ({"borrowing": "full"}, "no estimator of an outcome at several visits"),
        (BOUND | {"imputation": {"assumption": "jump_to_reference"}}, "remove `imputation`"),
    ],
)
def test_what_has_no_test_is_refused(analysis, words):
    with pytest.raises(SpecError, match=words):
        load_spec(spec_of(analysis))


@in_r.needs_r
def test_r_confirms_the_posterior_and_the_trial_alone(tmp_path):
    results = analyze(spec_of(BOUND, PRIOR, inference={"draws": 3}), visits.long_file(), registry())
    assert [one.test for one in results.analyses] == ["bounded", "posterior"]
    trusted = in_r.trusted(in_r.check(in_r.write(results, tmp_path)))
    assert not {"ESTIMATE", "PVALUE", "PEXACT"} & trusted["ADRES of a1"]
