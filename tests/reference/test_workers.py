"""Resamples give the same result on any number of workers."""

from regfrt import reference
from regfrt.qualification import cases


def test_tuning_and_bootstrap_do_not_depend_on_the_workers():
    case = cases.simulated_case("small")
    analysis = case.analysis(
        borrowing="conformal", estimator="ipw", tuning={"resamples": 6}, bootstrap=6
    )
    one, two = (reference.fit(case.frame, analysis, case.treated, jobs) for jobs in (1, 2))
    assert one.tuned.variance.tolist() == two.tuned.variance.tolist()
    assert one.se == two.se > 0
