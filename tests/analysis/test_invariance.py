import numpy as np
import pandas as pd
import pytest

ANALYSES = [
    {"borrowing": "conformal", "conformal": {"method": "jackknife+"}, "tuning": {"resamples": 20}},
    {"borrowing": "conformal", "conformal": {"score": "absolute_residual"}, "threshold": 0.5},
    {"borrowing": "conformal", "conformal": {"method": "split"}, "threshold": 0.3},
    {"borrowing": "adaptive_lasso"},
]


@pytest.fixture
def survival(frames, analyze):
    """Capped pseudo-observations put many outcomes on one quantile plane, where ties matter."""
    trial, external = frames

    def run(unit=1, shuffle=False, jobs=1):
        def change(frame):
            frame = frame.assign(
                time=np.round(frame["y"].abs(), 1) * unit, dead=frame["id"] % 5 > 0
            )
            frame["dead"] = frame["dead"].astype(int)
            return frame.sample(frac=1, random_state=1) if shuffle else frame

        event = {"column": "dead", "value": 1}
        rmst = {"type": "rmst", "time": "time", "event": event, "horizon": 6.5 * unit, "cap": True}
        sources = {name: change(frame) for name, frame in external.items()}
        return analyze(change(trial), sources, *ANALYSES, endpoints={"rmst": rmst}, jobs=jobs)

    return run


@pytest.mark.parametrize("change", [{"shuffle": True}, {"jobs": 2}])
def test_the_order_of_rows_and_the_workers_change_no_byte(survival, change):
    before, after = survival(), survival(**change)
    assert before.to_json() == after.to_json()
    for name in before.draws:
        pd.testing.assert_frame_equal(before.draws[name], after.draws[name], check_exact=True)
        pd.testing.assert_frame_equal(before.selection[name], after.selection[name])


def test_months_for_years_give_the_same_selection_and_p_values(survival):
    years, months = survival(), survival(unit=12)
    for one, other in zip(years.analyses, months.analyses, strict=True):
        assert other.estimate == pytest.approx(12 * one.estimate, rel=1e-9)
        for name in ("p_exact", "p_exact_greater", "p_exact_less", "p_tuned_once", "threshold"):
            assert getattr(one, name) == getattr(other, name)
        pd.testing.assert_frame_equal(years.selection[one.id], months.selection[one.id])
        assert years.draws[one.id]["borrowed"].equals(months.draws[one.id]["borrowed"])
    grids = [results.draws["a0"].filter(like="at_").to_numpy() for results in (years, months)]
    np.testing.assert_allclose(grids[1], 12 * grids[0], atol=1e-9)
    assert (grids[0][:, 5] != grids[0][:, 10]).any()
    assert all(years.draws[name]["borrowed"].any() for name in ("a1", "a2", "a3"))
