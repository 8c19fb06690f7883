import codecs
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from regfrt.errors import SpecError
from regfrt.spec import Spec, load_spec, spec_sha256
from regfrt.spec.document import walk
from regfrt.spec.loading import read_document, validate

QUICK = settings(max_examples=100, deadline=None, derandomize=True, database=None)
BLOCKS = "randomization: {design: permuted_blocks, order: day, block_sizes: [3], ratio: "


def load(text):
    content = text if isinstance(text, bytes) else text.encode()
    return validate(read_document("study.yaml", content), Spec)


@pytest.mark.parametrize(
    "code",
    ["N", "no", "on", "NA", "None", "007", "1e3", "0x1F", "1_000", "12:30", "2024-01-31", "9" * 20],
)
def test_a_code_stays_text(edited, code):
    spec = load(edited("[F, M]", f"[{code}, 7]", "trial.csv", f"t.csv, where: {{site: {code}}}"))
    assert spec.covariates["sex"].levels == [code, 7]
    assert spec.data.trial.where == {"site": code}


def test_an_unquoted_scalar_takes_the_type_of_its_key(edited):
    spec = load(edited("S-1", "1.10", "draws: 500", "draws: 1e4", "0.05", "25e-3", "5\n", "010\n"))
    assert (spec.study.id, spec.seed) == ("1.10", 10)
    assert (spec.inference.draws, spec.inference.alpha) == (10_000, 0.025)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("min: 18", "mni: 18", "line 11, covariates.age.mni: unknown key. Did you mean `min`?"),
        ("horizon", "tau", "line 16, endpoints.survival.tau: unknown key. Did you mean `horizon`?"),
        ("alpha: 0.05", "alternative: one_sided", "Did you mean `greater` or `less`?"),
        ("seed: 5", "randomization: {design: simple}", "mean `complete` or `bernoulli`?"),
        ("seed: 5", BLOCKS + '"2:1"}', "like {treated: ..., control: ...}."),
        ("seed: 5", BLOCKS + "[2, 1]}", "like {treated: ..., control: ...}."),
        ("{column: died, value: 1}", "died", "like {column: ..., value: ...}."),
        ("score}", "score, missing: 0}", "like {value: ...}."),
        ("seed: 5", "subgroups: {a: {covariate: age, max: 65}}", "Did you mean `below`?"),
        ("response, b", "response, measure: relative_risk, b", "mean `risk_ratio`?"),
        ("seed: 5", "draws: 5", "line 3, draws: unknown key. It belongs under `inference`"),
        ("seed: 5", "seed: 5\nseed: 6", "line 4, seed: repeated key, also on line 3"),
        ("draws: 500", 'draws: "500"', "line 17, inference.draws: expected a whole number"),
        ("draws: 500", "draws: 10.5", "found 10.5"),
        ("draws: 500", "draws: true", "found true"),
        ("draws: 500", "draws: 0", "at least 1"),
        ("draws: 500", "draws: 10,000", "a comma ends a value"),
        ("draws: 500", "draws:500", "Put a space after the colon"),
        ("alpha: 0.05", "alpha: .nan", "inference.alpha: expected a number"),
        ("max: 110", "max: 1e999", "covariates.age.max: expected a number"),
        ("24}", "24, cap: yes}", 'expected true or false, found "yes"'),
        ("type: numeric", "type: numerc", 'covariates.age.type: "numerc" is unknown. Did you mean'),
        ("type: numeric", "typ: numeric", "covariates.age.typ: unknown key. Did you mean `type`?"),
        ("type: numeric, ", "", "covariates.age.type: is missing. Use `numeric` or `categorical`"),
        ("  subject: id\n", "", "line 4, data.subject: is missing"),
        ("conformal}", "conformal, threshold: 2}", "at most 1) or `adaptive`, found 2."),
        ("conformal}", "conformal, threshold: adaptiv}", "Did you mean `adaptive`?"),
        ("score}", "score, missing: {valu: 1}}", "score.missing.valu: unknown key. Did you mean"),
        ("[F, M]", "F", "Did you mean [F]?"),
        ("[F, M]", "[F, null]", "levels[2]: expected a value, found nothing"),
        ("[F, M]", "[F, F]", "line 12, covariates.sex.levels: level 'F' is listed twice"),
        ("Placebo", "Drug", "line 6, data.arm: 'Drug' stands for two arms"),
        ("id: other", "id: ../other", "line 20, analyses[2].id: expected a name of letters"),
        ("spec_version: 1", "spec_version: 2", "Upgrade regfrt"),
        ("spec_version: 1", "spec_version: true", "Write `spec_version: 1`"),
        ("spec_version: 1", "scenario_version: 1", "marks a scenario"),
        ("  subject", "\tsubject", "line 5: a tab indents this line"),
        ("Drug", "\u201cDrug\u201d", "line 6, data.arm.treated: curly quotes"),
        ("Placebo}", "Placebo", "line 6: a { is not closed"),
        ("trial.csv", '"C:\\Users\\trial.csv"', "line 7: between double quotes a backslash"),
        ("trial.csv", '"data\\brain.csv"', "line 7, data.trial.file: holds the character U+0008"),
        ("A study", '"\\ud800"', "U+D800"),
        ("seed: 5", "seed: !!python/object/apply:os.getcwd []", "line 3, seed: a spec holds plain"),
        ("seed: 5", "seed: &a [*a]", "no &a is defined above"),
        ("seed: 5", "seed: 5\n---", "line 4: a second document"),
        ("seed: 5", "seed: " + "[" * 500 + "]" * 500, "nested more than 20 levels"),
    ],
    ids=lambda text: text[:24],
)
def test_one_fault_gives_one_message_with_its_place(edited, refusal, old, new, expected):
    message = refusal(edited(old, new))
    assert expected in message
    assert "study.yaml" in message
    assert "\n" not in message


def test_all_faults_come_at_once_in_the_order_of_the_file(edited, refusal):
    text = edited("borrowing: none", "borrowing: no", "max", "mx", "seed: 5", "seed: 5\nseed: 5")
    heading, *faults = refusal(text).splitlines()
    assert heading == "3 faults:"
    assert [fault.split(", ")[1] for fault in faults] == ["line 4", "line 12", "line 21"]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("seed: 5", "seed:\t5\t# the seed\n\t").encode(),
        lambda text: f"---\n# A comment\n{text}---\n".encode(),
    ],
)
def test_a_file_as_an_editor_saves_it_has_the_same_hash(edited, save):
    text = edited("A study", "Étude à Zürich")
    assert spec_sha256(load(save(text))) == spec_sha256(load(text))


def test_a_no_break_space_is_named_beside_the_error_it_causes(edited, refusal):
    assert "line 7: a no-break space" in refusal(edited("  trial", "\xa0\xa0trial"))


def test_a_windows_code_page_is_read_with_a_warning(edited):
    with pytest.warns(UnicodeWarning, match="Windows-1252, so that line 2 is: .*Étude"):
        assert load(edited("A study", "Étude").encode("cp1252")).study.title == "Étude"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"", "is empty"),
        (b"# only a comment\n", "is empty"),
        (b"id,arm\n1,Drug\n", "no `key: value` lines"),
        (b"PK\x03\x04\x14\x00\x00\x00", "not a text file"),
        ("seed: 1".encode("utf-16")[:-1], "cut short"),
        ("title: é ".encode() + "é ".encode("cp1252"), "neither UTF-8 nor Windows-1252"),
        (b"#" * 1_000_001, "larger than 1,000,000 bytes"),
    ],
    ids=range(7),
)
def test_what_is_no_spec_is_refused(refusal, content, expected):
    assert expected in refusal(content)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    (tmp_path / "study.yaml.txt").touch()
    with pytest.raises(SpecError, match=r"no such file\. There is study\.yaml\.txt"):
        load_spec(tmp_path / "study.yaml")
    with pytest.raises(SpecError, match="is a folder"):
        load_spec(tmp_path)


def test_aliases_and_merges_work(edited):
    text = edited("- {id: other,", "- &plain {id: 1.0,") + "  - {id: third, <<: *plain}\n"
    _, second, *_, third = load(text).analyses
    assert second.id == "1.0"
    assert third == second.model_copy(update={"id": "third"})


def test_aliases_cannot_expand_without_limit(refusal):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]" for n in range(1, 12)]
    assert "limit of 50,000 values" in refusal("\n".join(["a0: &a0 x", *levels]))


def test_a_mapping_may_hold_paths_tuples_and_numpy_values(edited):
    spec = load(edited())
    mapping = spec.model_dump()
    mapping["seed"] = np.int64(5)
    mapping["data"]["trial"]["file"] = Path("trial.csv")
    mapping["covariates"]["sex"]["levels"] = ("F", "M")
    assert spec_sha256(load_spec(mapping)) == spec_sha256(spec)


@pytest.mark.parametrize("seed", ["5", float("nan"), 2**70, {5}])
def test_a_mapping_is_as_strict_as_a_file(edited, seed):
    with pytest.raises(SpecError, match=r"^seed: "):
        load_spec(load(edited()).model_dump() | {"seed": seed})


def loads_or_is_refused(source):
    """Whatever is accepted has a canonical form that reads back to the same hash."""
    try:
        spec = load_spec(source) if isinstance(source, dict) else load(source)
    except SpecError as error:
        return bool(str(error))
    return spec_sha256(load_spec(spec.model_dump(mode="json"))) == spec_sha256(spec)


@QUICK
@given(st.data())
def test_any_slip_of_the_keyboard_loads_or_is_refused(edited, data):
    text = edited()
    start = data.draw(st.integers(0, len(text)))
    slip = data.draw(st.text(":-{}[],&*!|>'\"%#?\\\t\n <0e.\x85\u2028", max_size=4))
    assert loads_or_is_refused(text[:start] + slip + text[start + data.draw(st.integers(0, 5)) :])


@QUICK
@given(st.binary(max_size=40))
@pytest.mark.filterwarnings("ignore::UnicodeWarning")
def test_any_bytes_are_refused(content):
    with pytest.raises(SpecError):
        load(content)


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)


@QUICK
@given(
    st.data(),
    SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(SCALARS, SCALARS, max_size=2),
)
def test_any_value_at_any_key_loads_or_is_refused(edited, data, value):
    mapping = load(edited()).model_dump(mode="json")
    values = dict(walk(mapping))
    place = data.draw(st.sampled_from(list(values)[1:]))
    values[place[:-1]][place[-1]] = value
    assert loads_or_is_refused(mapping)


@settings(QUICK, max_examples=20)
@given(st.randoms(use_true_random=True))
def test_the_order_of_keys_does_not_change_the_hash(edited, random):
    def shuffled(value):
        if isinstance(value, dict):
            return {key: shuffled(value[key]) for key in random.sample(list(value), len(value))}
        return [shuffled(entry) for entry in value] if isinstance(value, list) else value

    content = read_document("study.yaml", edited().encode()).content
    assert spec_sha256(load(json.dumps(shuffled(content)))) == spec_sha256(load(edited()))
