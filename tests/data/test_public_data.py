"""The lung study and CDISC's pilot study, against values computed with R."""

import pandas as pd
import pytest
from ruamel.yaml import YAML

import regfrt
from regfrt.data import prepare, read_file
from regfrt.data.prepared import Label
from regfrt.data.survival import kaplan_meier
from regfrt.support.package import SPECS
from tests.data.study import assert_same, notes, refusal


def example(name):
    return YAML(typ="safe").load(SPECS / name)


@pytest.fixture(scope="module")
def derived(shared):
    table = pd.read_csv(shared / "reference" / "lung_derived.csv", dtype={"patid": str})
    return table.set_index("patid")


def test_lung_pseudo_observations(shared, derived):
    spec = example("lung.yaml") | {"matching": None}
    spec["endpoints"]["survival"]["cap"] = False
    subjects = prepare(regfrt.load_spec(spec), shared / "data").subjects
    assert subjects["subject"].tolist() == derived.index.tolist()
    assert subjects["survival"].to_numpy() == pytest.approx(derived["pseudo_uncapped"], abs=1e-9)


def test_lung_matching_in_any_order_of_rows(shared, derived):
    spec = regfrt.load_spec(example("lung.yaml"))
    data = prepare(spec, shared / "data")
    assert data.subjects["subject"].tolist() == derived.index[derived["matched"] == 1].tolist()
    header, *rows = data.inputs["lungcancer.csv"].content.splitlines(keepends=True)
    shuffled = b"".join([header, *pd.Series(rows).sample(frac=1, random_state=0)])
    assert_same(data, prepare(spec, files={"lungcancer.csv": shuffled}))


def adam(shared, kind="xpt"):
    spec = example("adam.yaml") | {"inference": {"draws": 19}}
    folder = shared / "data" / "adam"
    spec["data"]["trial"]["file"] = str(folder / f"adsl.{kind}")
    spec["endpoints"]["cibic"]["dataset"] = str(folder / "adcibc.xpt")
    spec["endpoints"]["dermatologic"]["dataset"] = str(folder / f"adtte.{kind}")
    return spec


@pytest.mark.parametrize("kind", ["xpt", "json"])
def test_adam_values(shared, kind):
    spec = adam(shared, kind)
    _, unadjusted, timed = spec["analyses"]
    spec["analyses"] = [unadjusted | {"role": "primary", "exact_ci": False}, timed]
    results = regfrt.analyze(spec, engine="reference", jobs=1)
    found = results.primary
    assert (found.population.treated, found.population.control) == (74, 79)
    assert (found.estimate, found.se) == pytest.approx((0.0331850838, 0.1282186946), abs=1e-9)
    arms = results.data.follow_up["dermatologic"].groupby(results.data.subjects["group"])
    means = {group: kaplan_meier(one.time, one.event).restricted_mean(168) for group, one in arms}
    assert means == pytest.approx({"control": 124.074896, "treated": 46.693266}, abs=1e-6)
    assert results.data.labels["AGE"] == Label("Age", "YEARS")
    assert results.data.labels["dermatologic"] == Label("Time to First Dermatologic Event", "days")


def test_several_visits_are_refused_with_the_columns_that_differ(shared):
    spec = adam(shared)
    del spec["endpoints"]["cibic"]["at"]
    message = refusal(prepare, regfrt.load_spec(spec))
    assert "01-701-1015 (rows 1, 2, 3)" in message
    assert "differ in 'AVISIT'" in message
    assert "the `records` of `endpoints.cibic`" in message


def test_zeros_of_a_transport_file_are_zeros_even_after_pandas(shared):
    path = shared / "data" / "adam" / "adtte.xpt"
    assert set(read_file(path).frame["CNSR"]) == {0, 1}
    spec = adam(shared)
    expected = prepare(regfrt.load_spec(spec))
    spec["data"]["trial"] = {"rename": {"TRTP": "TRT01P"}}
    del spec["endpoints"]["cibic"], spec["covariates"]["MMSETOT"]
    columns = {"time": "AVAL", "event": {"column": "CNSR"}, "dataset": None, "parameter": None}
    spec["endpoints"]["dermatologic"] |= columns
    spec["analyses"] = [{"id": "main", "borrowing": "none"}]
    frame = pd.read_sas(path, encoding="utf-8").replace({"CNSR": {0: 16.0**-65}})
    data = prepare(regfrt.load_spec(spec), trial=frame)
    assert data.follow_up["dermatologic"].equals(expected.follow_up["dermatologic"])
    assert "e-79' as '0'" in notes(data)
