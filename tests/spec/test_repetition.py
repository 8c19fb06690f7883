import pytest

from regfrt.errors import SpecError
from regfrt.simulation.scenario import Scenario
from regfrt.spec import Spec, load_document, load_spec, spec_sha256
from regfrt.spec.adam import has_visits
from regfrt.spec.loading import read_document, write_out
from regfrt.spec.lock import make_lock
from regfrt.spec.repetition import write_out_repetitions

HEAD = """\
spec_version: 1
study: {id: S}
data:
  subject: id
  arm: {column: arm, treated: High dose, control: Placebo, other: [Low]}
  trial: {file: trial.csv}
covariates:
  sex: {type: categorical, levels: [F, M]}
"""
SHORT = f"""{HEAD}\
endpoints:
  pain: {{type: repeated_measures, label: Pain, column: pain, visits: [4, 8, 12]}}
analyses:
  - id: mmrm
    label: MMRM
    role: primary
    borrowing: none
    for_each:
      treated: [High dose, Low]
      visit: [12, 4]
  - {{id: last, borrowing: none}}
multiplicity: {{method: holm, analyses: [last, mmrm]}}
"""
IN_FULL = f"""{HEAD}\
endpoints:
  pain: {{type: repeated_measures, label: "Pain, visit 12", column: pain, visits: [4, 8, 12]}}
  pain.4: {{type: repeated_measures, label: "Pain, visit 4", column: pain, visits: [4, 8, 12],
           at: 4}}
analyses:
  - {{id: mmrm.12.High_dose, label: "MMRM: visit 12, High dose", role: primary, borrowing: none,
     endpoint: pain, treated: High dose}}
  - {{id: mmrm.12.Low, label: "MMRM: visit 12, Low", role: secondary, borrowing: none,
     endpoint: pain, treated: Low}}
  - {{id: mmrm.4.High_dose, label: "MMRM: visit 4, High dose", role: secondary, borrowing: none,
     endpoint: pain.4, treated: High dose}}
  - {{id: mmrm.4.Low, label: "MMRM: visit 4, Low", role: secondary, borrowing: none,
     endpoint: pain.4, treated: Low}}
  - {{id: last, borrowing: none, endpoint: pain}}
multiplicity:
  method: holm
  analyses: [last, mmrm.12.High_dose, mmrm.12.Low, mmrm.4.High_dose, mmrm.4.Low]
"""
ARMS = "treated: [High dose, Low]"


def changed(old, new):
    assert old in SHORT
    return SHORT.replace(old, new, 1)


def lock(text):
    return make_lock("study.yaml", Spec, text.encode())


def roles(text):
    analyses = write_out(read_document("study.yaml", text.encode()), Spec).content["analyses"]
    return [analysis.get("role") for analysis in analyses[:-1]]


def test_the_shorthand_is_the_plan_written_in_full(saved):
    assert spec_sha256(load_spec(saved(SHORT))) == spec_sha256(load_spec(saved(IN_FULL)))
    assert lock(SHORT).changes_to(lock(IN_FULL), Spec) == []


def test_a_mapping_is_left_as_it_was():
    content = read_document("study.yaml", SHORT.encode()).content
    assert spec_sha256(load_spec(content)) == lock(SHORT).sha256
    assert content == read_document("study.yaml", SHORT.encode()).content


def test_ids_do_not_depend_on_the_other_values(saved):
    before = {analysis.id: analysis for analysis in load_spec(saved(SHORT)).analyses}
    after = load_spec(saved(changed("[12, 4]", "[8, 4, 12]"))).analyses
    kept = {a.id: (a.endpoint, a.treated) for a in after if a.id in before}
    assert kept == {name: (a.endpoint, a.treated) for name, a in before.items()}


def test_an_endpoint_that_is_only_copied_goes(saved):
    text = changed("[12, 4]", "[8, 4]").replace("  - {id: last, borrowing: none}\n", "")
    assert list(load_spec(saved(text.replace("last, ", ""))).endpoints) == ["pain.4", "pain.8"]


def test_null_and_pooled_arms_have_ids_and_words(saved):
    text = changed(ARMS, "treated: [[Low, High dose]]\n      subgroup: [null, men]")
    text += "subgroups: {men: {covariate: sex, levels: [M], label: Men}}\n"
    assert [(a.id, a.subgroup, a.label) for a in load_spec(saved(text)).analyses[:2]] == [
        ("mmrm.12.all.Low+High_dose", None, "MMRM: visit 12, all subjects, Low + High dose"),
        ("mmrm.12.men.Low+High_dose", "men", "MMRM: visit 12, Men, Low + High dose"),
    ]


@pytest.mark.parametrize(
    ("variants", "expected"),
    [
        ("{id: a, role: sensitivity}, {id: b}", "sensitivity primary sensitivity secondary"),
        ("{id: a}, {id: b, role: primary}", "secondary primary secondary secondary"),
    ],
)
def test_a_variants_role_goes_first(variants, expected):
    assert roles(changed(ARMS, f"variant: [{variants}]")) == expected.split()


def test_a_co_primary_family_stays_primary():
    document = read_document("study.yaml", changed("holm", "co_primary").encode())
    write_out_repetitions(document, has_visits)
    assert [keys.get("role") for keys in document.content["analyses"]] == [*["primary"] * 4, None]


def test_a_variant_supplies_keys_and_unquoted_values_take_their_type(saved):
    text = changed(ARMS, "variant: [{id: 1.10, borrowing: none, bootstrap: 1e2}]")
    analyses = load_spec(saved(text.replace("    borrowing: none\n", "", 1))).analyses
    assert [(a.id, a.bootstrap) for a in analyses[:2]] == [
        ("mmrm.12.1.10", 100),
        ("mmrm.4.1.10", 100),
    ]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[12, 4]", "[12, 8]"),
        ("[12, 4]", "[4, 12]"),
        ("[12, 4]", "[12]"),
        (ARMS, "treated: [High dose]"),
        ("    label: MMRM\n", ""),
        ("    label: MMRM\n", "    label: MMRM\n    null_effect: 1\n"),
        ("[last, mmrm]", "[last, mmrm.4.Low]"),
    ],
)
def test_an_edit_after_the_freeze_is_seen(old, new):
    assert lock(SHORT).changes_to(lock(changed(old, new)), Spec)
    assert lock(changed(old, new)).changes_to(lock(SHORT), Spec)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("dose, Low]", "dose, Lo]", "line 17, analyses[1].for_each.treated[2]: `Lo` is no arm"),
        ("[12, 4]", "[12, 5]", "line 18, analyses[1].for_each.visit[2]: 5 is none of the visits"),
        ("[12, 4]", "[4, 4]", "line 18, analyses[1].for_each.visit: two entries would both"),
        ("[12, 4]", "[]", "analyses[1].for_each.visit: must not be empty"),
        ("visit:", "vist:", "line 18, analyses[1].for_each.vist: unknown key. Did you mean"),
        ("label: MMRM", "covariates: [age]", "line 13, analyses[1].covariates[1]: `age` is not"),
        ("label: MMRM", "treated: Low", "line 13, analyses[1].treated: is also listed in"),
        ("    borrowing: none\n", "", "line 12, analyses[1].borrowing: is missing"),
        ("id: last,", "id: last, subgroup: x,", "line 19, analyses[2].subgroup: `x` is not"),
        ("id: last,", "id: mmrm,", "line 19, analyses[2].id: `mmrm` is taken"),
        ("id: mmrm", f"id: {'m' * 50}", "line 12, analyses[1].id: the id"),
        ("last, mmrm]", "mmrm, lost]", "line 20, multiplicity.analyses[2]: no analysis has"),
        ("label: Pain,", "min: 2, max: 1,", "line 10, endpoints.pain.min: 2 is above"),
        (ARMS, "variant: [{id: a, lable: A}]", "for_each.variant[1].lable: unknown key. Did you"),
        (ARMS, "variant: [{id: a, for_each: {}}]", "variant[1].for_each: cannot stand in a"),
        (ARMS, "endpoint: [pain, pian]", "line 17, analyses[1].for_each.endpoint[2]: `pian` is"),
        ("[12, 4]", str(list(range(300))), "makes 601 analyses, and the limit is 500"),
        (
            "repeated_measures, label: Pain, column: pain, visits: [4, 8, 12]",
            "continuous, column: pain",
            "line 18, analyses[1].for_each.visit: `pain` has no visit to choose",
        ),
    ],
)
def test_a_mistake_is_reported_once_where_it_was_written(refusal, old, new, expected):
    message = refusal(changed(old, new))
    assert expected in message
    assert "faults:" not in message


def test_a_scenario_repeats_over_variants_but_not_visits():
    def scenario(for_each):
        return {
            "scenario_version": 1,
            "study": {"id": "S"},
            "generator": {"type": "continuous"},
            "grid": {"sizes": [{"treated": 9, "control": 9, "external": 9}], "effect": [0]},
            "analyses": [{"id": "a", "for_each": for_each}],
            "target_power": {"power": 0.8, "effect": 1, "analyses": ["a"]},
        }

    variants = [{"id": way, "borrowing": way} for way in ("none", "full")]
    found = load_document(scenario({"variant": variants}), Scenario)
    assert [(a.id, a.borrowing) for a in found.analyses] == [("a.none", "none"), ("a.full", "full")]
    assert found.target_power.analyses == ["a.none", "a.full"]
    with pytest.raises(SpecError, match=r"for_each\.visit: a scenario has one endpoint"):
        load_document(scenario({"visit": [1]}), Scenario)
