"""Files as R itself saves them."""

import shutil
import subprocess

import pytest

from tests.data.study import as_csv, registry, trial

_READ = """
read <- function(file) {
  read.csv(file, colClasses = c(id = "character"), na.strings = "", encoding = "UTF-8")
}
d <- read("trial.csv"); outside <- read("registry.csv")
"""


def saved_by(script, tmp_path_factory):
    """The folder in which `script` ran, with the simulated trial `d` and registry `outside`."""
    if not shutil.which("Rscript"):
        pytest.skip("needs R")
    folder = tmp_path_factory.mktemp("r")
    for name, frame in [("trial", trial()), ("registry", registry())]:
        (folder / f"{name}.csv").write_text(as_csv(frame), encoding="utf-8")
    (folder / "save.R").write_text(_READ + script)
    subprocess.run(["Rscript", "save.R"], cwd=folder, check=True)
    return folder
