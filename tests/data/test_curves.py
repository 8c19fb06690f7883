"""Curves, standard errors, medians and log-rank scores against R's survival."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from regfrt.data.survival import aalen_johansen, kaplan_meier, log_rank_scores, median_follow_up

HORIZON = 9
IN_R = """
library(survival)
one <- function(d) {
  d$id <- seq_len(nrow(d))
  km <- survfit(Surv(entry, time, status == 1) ~ 1, d)
  at <- summary(km, times = 9, extend = TRUE)
  table <- summary(km, rmean = 9)$table
  aj <- survfit(Surv(entry, time, factor(status, 0:2)) ~ 1, d, id = id)
  last <- max(which(aj$time <= 9))
  reverse <- summary(survfit(Surv(entry, time, status == 0) ~ 1, d))$table
  scores <- residuals(coxph(Surv(entry, time, status == 1) ~ 1, d, ties = "breslow"))
  values <- c(at$surv, at$std.err, table[5:9], aj$pstate[last, 2], aj$std.err[last, 2], reverse[7])
  cat("[", paste(ifelse(is.na(c(values, scores)), "null", sprintf("%.15g", c(values, scores))),
                 collapse = ","), "]\\n")
}
data <- read.csv(file("stdin"))
for (d in split(data, data$sample)) one(d)
"""


def sample(number):
    """Whole-number times, so that events, censorings and entries are often tied."""
    random = np.random.default_rng(number)
    count = [12, 40, 150][number % 3]
    entry = random.integers(0, 5, count) * (random.random(count) < 0.5) * (number % 2)
    status = random.choice(3, count, p=[0.25, 0.55, 0.2])
    time = entry + random.integers(1, 16, count)
    return pd.DataFrame({"sample": number, "entry": entry, "time": time, "status": status})


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_everything_equals_r(tmp_path):
    samples = [sample(number) for number in range(24)]
    (tmp_path / "curves.R").write_text(IN_R)
    table = pd.concat(samples).to_csv(index=False)
    printed = subprocess.check_output(["Rscript", tmp_path / "curves.R"], input=table, text=True)
    for one, line in zip(samples, printed.splitlines(), strict=True):
        event, competing = one.status == 1, one.status == 2
        curve = kaplan_meier(one.time, event, one.entry)
        incidence = aalen_johansen(one.time, event, competing, one.entry)
        found = [
            *(curve.survival_at(HORIZON), curve.survival_se(HORIZON)),
            *(curve.restricted_mean(HORIZON), curve.restricted_mean_se(HORIZON)),
            *(curve.median(), *curve.median_interval()),
            *(incidence.incidence_at(HORIZON), incidence.incidence_se(HORIZON)),
            median_follow_up(one.time, event | competing, one.entry),
            *log_rank_scores(one.time, event, one.entry),
        ]
        assert found == pytest.approx(json.loads(line), abs=1e-10)


@pytest.mark.parametrize(
    ("name", "time", "event", "arm", "values"),
    [
        ("e1690", "failtime", "failcens", "treatment", (1, 0)),
        ("actg175", "days", "cens", "arms", (2, 1)),
    ],
)
def test_real_trials(shared, name, time, event, arm, values):
    expected = json.loads((shared / "reference/survival.json").read_text())[name]
    table, horizon, errors = pd.read_csv(shared / f"data/{name}.csv"), expected["horizon"], []
    for group, value in zip(("treated", "control"), values, strict=True):
        curve = kaplan_meier(*table[table[arm] == value][[time, event]].to_numpy().T)
        found = [curve.restricted_mean(horizon), curve.survival_at(horizon), curve.median()]
        assert found == pytest.approx(
            [expected[key][group] for key in ("rmst", "survival", "median")]
        )
        errors.append(curve.restricted_mean_se(horizon))
    assert np.hypot(*errors) == pytest.approx(expected["rmst"]["se"])


def test_an_event_at_time_zero_counts_for_those_who_enter_at_zero():
    time, event, entry = [0, 2, 3], [1, 1, 0], [0, 0, 1]
    assert kaplan_meier(time, event, entry).at_risk.tolist() == [2, 2, 1]
    assert log_rank_scores(time, event, entry).tolist() == [0.5, 0, -0.5]
