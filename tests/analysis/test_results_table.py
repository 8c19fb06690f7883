"""The results as Python prints them, and as a data frame."""

from dataclasses import replace

import pytest

from tests.analysis.test_stated_assumptions import PLAIN, bounded, study, twice

RELEASED = "role estimate se ci p_asymptotic p_exact exact_ci p_exact_greater p_exact_less"
RELEASED += " p_adjusted threshold borrowed guarantee"


def printed(results):
    header, row = repr(results).splitlines()[:2]
    return dict(zip(header.split(), row.split()[1:], strict=False))


def test_what_decides_leads_under_a_bound(analyze):
    results = analyze(*study(), bounded(0.05), **PLAIN)
    frame, shown = results.to_frame(), printed(results)
    assert frame["p_value"].item() == pytest.approx(twice(*study(), 0.05), rel=1e-6)
    assert set(RELEASED.split()) < set(frame)
    assert list(shown)[2:6] == ["p_value", "rejected", "test", "guarantee"]
    assert float(shown["p_value"]) == pytest.approx(twice(*study(), 0.05), rel=1e-3)
    assert (shown["rejected"], shown["test"]) == ("True", "bounded")
    for text in (repr(results), results._repr_html_()):
        assert "p_exact and exact_ci are of the trial alone" in text


def test_a_withheld_conclusion_prints_no_p_value(analyze):
    results = analyze(*study(), {"borrowing": "none"}, **PLAIN)
    withheld = results.primary.model_copy(update={"test": "withheld", "p_value": 1.0})
    results = replace(results, summary=results.summary.model_copy(update={"analyses": [withheld]}))
    assert results.to_frame()["p_value"].item() == 1
    assert printed(results)["test"] == "withheld"
    assert not {"p_value", "p_exact"} & set(printed(results))
