import pytest

from regfrt.errors import SpecError
from regfrt.spec import load_spec

SPEC = """\
spec_version: 1
study: {id: S-1, title: A study}
seed: 5
data:
  subject: id
  arm: {column: arm, treated: Drug, control: Placebo}
  trial: {file: trial.csv}
  external:
    - {name: registry, file: registry.csv}
covariates:
  age: {type: numeric, min: 18, max: 110}
  sex: {type: categorical, levels: [F, M]}
endpoints:
  score: {type: continuous, column: score}
  response: {type: binary, column: response, event: Y}
  survival: {type: rmst, time: months, event: {column: died, value: 1}, horizon: 24}
inference: {alpha: 0.05, draws: 500}
analyses:
  - {id: main, role: primary, endpoint: score, borrowing: conformal}
  - {id: other, endpoint: score, borrowing: none}
  - {id: binary, endpoint: response, borrowing: none}
  - {id: timed, endpoint: survival, borrowing: none}
"""


@pytest.fixture(scope="session")
def edited():
    """The text of a valid spec after replacements (old, new, old, new, ...)."""

    def edit(*pairs):
        text = SPEC
        for old, new in zip(pairs[::2], pairs[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        return text

    return edit


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "study.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def refusal(saved):
    """The message with which a spec is refused."""

    def refuse(content):
        with pytest.raises(SpecError) as caught:
            load_spec(saved(content))
        return str(caught.value)

    return refuse
