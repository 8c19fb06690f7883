"""Simulated studies for the documents. The reference engine spares these tests any compiling."""

import base64
import html
import io
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader

import regfrt
from regfrt.audit.trail import Amendment, Event, Signature, Trail
from regfrt.report import cover, write_report, write_sap
from regfrt.report.assembly import report_values
from regfrt.report.document import render_html


def _subjects(rng, size, bias=0.0, treated=0):
    arm = np.array(["Active"] * treated + ["Placebo"] * (size - treated))
    age = rng.normal(60 + 2 * bias, 8, size).round()
    level = 0.05 * (age - 60) + 1.2 * (arm == "Active") + bias
    event_time, end = rng.exponential(14 * np.exp(level / 2)), rng.uniform(8, 30, size)
    return pd.DataFrame(
        {
            "id": np.arange(1, size + 1),
            "arm": arm,
            "age": age,
            "sex": np.resize(["F", "M"], size),
            "score": (10 + level + rng.normal(size=size)).round(2),
            "response": (rng.random(size) < 1 / (1 + np.exp(0.5 - level))).astype(int),
            "months": np.minimum(event_time, end).round(1) + 0.1,
            "died": (event_time <= end).astype(int),
        }
    )


@pytest.fixture(scope="session")
def frames():
    rng = np.random.default_rng(1)
    trial = _subjects(rng, 44, treated=24)
    trial.loc[[2, 7, 30], "score"] = np.nan
    return trial, {"registry": _subjects(rng, 30), "archive": _subjects(rng, 20, bias=2.5)}


def _plain_spec(**changes):
    return {
        "spec_version": 1,
        "study": {"id": "PLAIN"},
        "data": {
            "subject": "id",
            "arm": {"column": "arm", "treated": "Active", "control": "Placebo"},
        },
        "endpoints": {"age": {"type": "continuous", "column": "age"}},
        "inference": {"draws": 39},
        "analyses": [{"id": "only", "borrowing": "none", "exact_ci": False}],
    } | changes


@pytest.fixture(scope="session")
def plain_spec():
    """Makes a spec with no external source, no covariate and one analysis."""
    return _plain_spec


@pytest.fixture(scope="session")
def rich_spec():
    """Calls for nearly every part of the report."""
    crude = {"borrowing": "none", "estimator": "difference_in_means"}
    return _plain_spec(
        study={"id": "RICH", "title": "A simulated hybrid trial", "simulated": True},
        estimand={"population": "Adults with the condition"},
        data=_plain_spec()["data"]
        | {"external": [{"name": "registry", "comparability": "Same era"}, {"name": "archive"}]},
        covariates={
            "age": {"type": "numeric", "label": "Age", "unit": "years"},
            "sex": {"type": "categorical", "levels": ["F", "M"], "label": "Sex"},
        },
        endpoints={
            "score": {
                "type": "continuous",
                "column": "score",
                "label": "Symptom score",
                "unit": "points",
                "missing": "complete_cases",
            },
            "response": {"type": "binary", "column": "response", "event": 1, "label": "Response"},
            "survival": {
                "type": "rmst",
                "time": "months",
                "event": {"column": "died", "value": 1},
                "horizon": 12,
                "label": "Overall survival",
                "unit": "months",
            },
        },
        matching={"ratio": 1},
        subgroups={"women": {"covariate": "sex", "levels": ["F"], "label": "Women"}},
        analyses=[
            {
                "id": "selective",
                "role": "primary",
                "endpoint": "score",
                "borrowing": "conformal",
                "conformal": {"folds": 3},
                "tuning": {"resamples": 5},
                "exact_ci": False,
                "sensitivity": {"thresholds": [0.2, 0.6]},
            },
            {
                "id": "full",
                "endpoint": "score",
                "borrowing": "full",
                "sensitivity": {"external_shifts": [-1, 0, 1], "leave_one_source_out": True},
            },
            {
                "id": "crude",
                "endpoint": "score",
                **crude,
                "exact_ci": True,
                "sensitivity": {"tipping_point": {"treated": [0, 12], "control": [10, 20]}},
            },
            {
                "id": "margin",
                "endpoint": "score",
                **crude,
                "null_effect": -0.5,
                "statistic": "studentized",
            },
            {"id": "women", "endpoint": "score", **crude, "subgroup": "women"},
            {"id": "odds", "endpoint": "response", **crude, "measure": "odds_ratio"},
            {"id": "rmst", "endpoint": "survival", **crude},
        ],
        multiplicity={"method": "fixed_sequence", "analyses": ["selective", "odds", "rmst"]},
    )


@pytest.fixture(scope="session")
def rich(rich_spec, frames):
    return regfrt.analyze(rich_spec, *frames, engine="reference", jobs=1)


@pytest.fixture(scope="session")
def broad_spec(rich_spec):
    """A score, times to an event arm by arm, and borrowing under an assumption."""
    timed = {"time": "months", "event": {"column": "died", "value": 1}, "unit": "months"}
    rival = {"column": "cause", "value": 1, "competing": [2]}
    prior = {"weight": 0.5, "heterogeneity": 0.1}
    return _plain_spec(
        study={"id": "BROAD", "simulated": True},
        data=rich_spec["data"],
        covariates=rich_spec["covariates"] | {"marker": {"type": "numeric", "label": "Marker"}},
        endpoints={
            "score": rich_spec["endpoints"]["score"],
            "os": timed | {"type": "hazard_ratio", "label": "Survival", "landmarks": [6, 12]},
            "relapse": timed | {"type": "cumulative_incidence", "event": rival, "horizon": 12},
        },
        inference={"draws": 79, "alpha": 0.025, "alternative": "greater"},
        analyses=[
            {
                "id": "learnt",
                "role": "primary",
                "endpoint": "score",
                "borrowing": "prognostic",
                "exact_ci": False,
            },
            {
                "id": "supplied",
                "endpoint": "score",
                "borrowing": "prognostic",
                "prognostic": {"covariate": "marker"},
            },
            {"id": "bound", "endpoint": "score", "borrowing": "full", "bias_bound": 0.2},
            {"id": "prior", "endpoint": "score", "borrowing": "robust_prior", "prior": prior},
            {"id": "cox", "endpoint": "os", "borrowing": "none"},
            {
                "id": "adjusted",
                "endpoint": "os",
                "borrowing": "none",
                "estimator": "ancova",
                "covariates": ["age"],
            },
            {"id": "incidence", "endpoint": "relapse", "borrowing": "none"},
        ],
    )


@pytest.fixture(scope="session")
def broad_frames(frames):
    rng = np.random.default_rng(2)

    def widened(rows):
        marker = rng.normal(size=len(rows)).round(2)
        cause = rows["died"] * np.resize([1, 1, 2], len(rows))
        return rows.assign(marker=marker, score=rows["score"] + 1.5 * marker, cause=cause)

    return widened(frames[0]), {name: widened(rows) for name, rows in frames[1].items()}


@pytest.fixture(scope="session")
def broad(broad_spec, broad_frames):
    return regfrt.analyze(broad_spec, *broad_frames, engine="reference", jobs=1)


@pytest.fixture(scope="session")
def plain(frames):
    return regfrt.analyze(_plain_spec(), frames[0], engine="reference", jobs=1)


@pytest.fixture(scope="session")
def prose():
    """Gives all the words of a report, those inside its figures included."""

    def prose(results, trail):
        front = cover("Statistical report", results.spec, trail)
        markup = render_html("report.html", front, **report_values(results, trail))
        drawings = [base64.b64decode(one).decode() for one in re.findall('base64,([^"]+)', markup)]
        return _words(markup + " ".join(re.findall("<text.*?</text>", "".join(drawings))))

    return prose


@pytest.fixture(scope="session")
def plan_prose(draft, tmp_path_factory):
    """Gives the words of a spec's analysis plan."""
    path = tmp_path_factory.mktemp("plan") / "plan.html"
    return lambda spec: _words(write_sap(spec, draft, html=path).html.read_text("utf-8"))


def _words(markup):
    body = re.sub("</t[dh]>", " ", markup.partition("<body>")[2])
    return " ".join(html.unescape(re.sub("<[^>]+>", "", body)).split())


@pytest.fixture(scope="session")
def draft():
    return Trail(draft=True, time="2030-01-05T10:00:00Z", user="statistician")


@pytest.fixture(scope="session")
def history(rich):
    """Frozen, run, amended, signed, and now run again."""
    old, new, user = "0" * 64, rich.spec_sha256, "statistician"
    actions = ["freeze", "run started", "run failed", "amend", "run started"]
    events = [
        Event(
            day,
            f"2030-01-0{day}T10:00:00Z",
            user,
            action,
            "",
            old if day < 4 else new,
            f"{day}" * 64,
        )
        for day, action in enumerate(actions, start=1)
    ]
    return Trail(
        draft=False,
        time=events[-1].time,
        user=user,
        freeze=events[3],
        time_stamp="2030-01-04T10:05:00Z by Test Authority",
        events=events,
        signatures=[
            Signature("Trial Statistician", events[3].time, "approval", "freeze", "ab" * 32)
        ],
        amendments=[
            Amendment(events[3].time, user, "Wrong horizon", old, new, ["horizon: 24 became 12"], 1)
        ],
        environment={"regfrt": regfrt.__version__, "Python": "3.11.7"},
    )


@dataclass
class Document:
    html: str
    pdf: PdfReader
    pages: list[str]
    """The text of each page of the PDF, with single spaces."""

    @property
    def text(self):
        return " ".join(self.pages)

    @property
    def words(self):
        """Those of the HTML."""
        return _words(self.html)


def _read(rendered):
    pdf = PdfReader(io.BytesIO(rendered.pdf.read_bytes()))
    pages = [" ".join(page.extract_text().split()) for page in pdf.pages]
    return Document(rendered.html.read_text(encoding="utf-8"), pdf, pages)


@pytest.fixture(scope="session")
def read():
    return _read


@pytest.fixture(scope="session")
def report(rich, history, tmp_path_factory):
    return _read(write_report(rich, history, tmp_path_factory.mktemp("report")))
