"""Requirements lead to tests, and the docs to files and functions, that exist."""

import re
from pathlib import Path

import pytest
from ruamel.yaml import YAML

ROOT = Path(__file__).parents[1]
TESTS = ROOT / "tests"
REQUIREMENTS = {
    name: requirement
    for area in sorted((ROOT / "validation" / "requirements").glob("*.yaml"))
    for name, requirement in YAML(typ="safe").load(area).items()
}
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def defines(path, function):
    pattern = rf"^ *(def|class) {function}\("
    return path.is_file() and bool(re.search(pattern, path.read_text("utf-8"), re.MULTILINE))


@pytest.mark.parametrize("name", REQUIREMENTS)
def test_a_requirement_has_tests_that_exist(name):
    assert REQUIREMENTS[name]["tests"]
    for test in REQUIREMENTS[name]["tests"]:
        file, _, function = test.partition("::")
        assert defines(TESTS / file, function or r"test_\w+"), test


def test_every_test_file_serves_a_requirement():
    traced = {test.partition("::")[0] for one in REQUIREMENTS.values() for test in one["tests"]}
    assert {path.relative_to(TESTS).as_posix() for path in TESTS.rglob("test_*.py")} == traced


def test_the_statistical_specification_names_functions_and_tests_that_exist():
    text = (ROOT / "docs" / "evidence" / "verification.md").read_text("utf-8")
    rows = re.findall(
        r"^\|[^|]*\|( `[^|]*)\|(.*)\|$", text.split("## From formula")[1], re.MULTILINE
    )
    assert len(rows) > 10
    for functions, tests in rows:
        for name in re.findall("`(.*?)`", functions):
            if name.endswith(".py"):
                file = ROOT / "regfrt" / name
            else:
                assert defines(file, name), name
        assert all((TESTS / name).is_file() for name in re.findall("`(.*?)`", tests)), tests


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]
