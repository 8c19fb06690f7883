"""Each recipe of the manual, run as its page says."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from regfrt import read_run
from regfrt.cli import app
from regfrt.starters.recipes import write_recipes
from regfrt.support.package import SPECS

PAGES = Path(__file__).parents[1] / "docs" / "recipes"
FROM_R = {
    "mmrm": {
        "mmrm": {"estimate": -4.522686, "se": 1.019279, "ci": (-6.539822, -2.50555)},
        "jump": {"estimate": -3.635, "se": 0.8971757},
    },
    "survival": {"pooled": {"estimate": 0.630757, "ci": (0.4832188, 0.8233422)}},
    "response-rate": {
        "difference": {"ci": (0.0168110063, 0.2831889937), "p_asymptotic": 0.0148409262},
        "odds": {"estimate": 1.8974359, "ci": (1.06380797, 3.38431661)},
        "logistic": {"estimate": 1.90911453, "ci": (1.06734501, 3.41475179)},
    },
    "published": {"map": {"ci": (0.1040543, 0.5815321)}},
    "joint-rank": {"joint-rank": {"estimate": 1.77855, "ci": (1.193889, 2.649525)}},
    "two-doses": {
        "high": {"estimate": -5.1451968, "se": 1.943109, "p_adjusted_asymptotic": 0.01280291},
        "low": {"p_adjusted_asymptotic": 0.02332513},
    },
}
"""What the pages' calls print."""
TOLERANCES = {"mmrm": 1e-4, "published": 2e-3}
"""Of mmrm's optimiser, and of RBesT's sampling."""


def blocks(page, language):
    return "".join(re.findall(f"```{language}\n(.*?)```", page, re.DOTALL))


def test_each_recipe_has_its_page_and_its_figures_from_r():
    specs = {path.stem for path in (SPECS / "recipes").glob("*.yaml")}
    assert specs == {path.stem for path in PAGES.glob("*.md")} == set(FROM_R)


@pytest.mark.parametrize("name", FROM_R)
def test_a_recipe_prints_what_its_page_shows_and_agrees_with_r(name, tmp_path, monkeypatch):
    page = (PAGES / f"{name}.md").read_text(encoding="utf-8")
    write_recipes(tmp_path / "recipes")
    monkeypatch.chdir(tmp_path / "recipes")
    monkeypatch.setattr("regfrt.report.document._pdf_writer", lambda: None)  # The HTML suffices.
    assert Path(f"{name}.yaml").read_text(encoding="utf-8").endswith(blocks(page, "yaml"))
    for program, *arguments in map(shlex.split, blocks(page, "sh").splitlines()):
        if program == "cp":
            shutil.copy(*arguments)
            continue
        done = CliRunner().invoke(app, arguments)
        assert done.exit_code == 0, done.output
    shown = blocks(page, "text").splitlines()
    assert shown and not set(shown) - set(done.output.splitlines())
    results = {one.id: one for one in read_run(arguments[-1]).summary.analyses}
    if name == "mmrm":  # The call of rbmi imputes the conditional mean, which stands second.
        assert [test.test for test in results["jump"].tests] == ["rubin", "randomization"]
        results["jump"] = results["jump"].tests[1]
    for analysis, figures in FROM_R[name].items():
        for figure, value in figures.items():
            found = getattr(results[analysis], figure)
            assert found == pytest.approx(value, abs=TOLERANCES.get(name, 1e-6))
