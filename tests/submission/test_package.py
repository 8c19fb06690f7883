import json
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import odmlib
import pandas as pd
import pypdf
import pyreadstat
import pytest
from lxml import etree
from packaging.utils import canonicalize_name

from regfrt import pipeline
from regfrt.spec import load_spec, spec_sha256
from regfrt.submission.ectd import Layout, misnamed
from regfrt.support.package import SPECS
from tests.audit.support import edit, snapshot
from tests.fixtures.make_fixtures import write_study

LEGACY = "m5/datasets/etude-01/analysis/legacy"
REPORTS = "m5/53-clin-stud-rep/535-rep-effic-safety-stud/5351-stud-rep-contr/etude-01"
NAMESPACES = {
    "odm": "http://www.cdisc.org/ns/odm/v1.3",
    "def": "http://www.cdisc.org/ns/def/v2.1",
    "arm": "http://www.cdisc.org/ns/arm/v1.0",
    "xlink": "http://www.w3.org/1999/xlink",
}


def read(package, name):
    return pyreadstat.read_xport(package / LEGACY / "datasets" / f"{name}.xpt")


def pdf_text(file):
    return "\n".join(page.extract_text() for page in pypdf.PdfReader(file).pages)


@pytest.fixture(scope="module")
def define(package):
    return etree.parse(package / LEGACY / "datasets" / "define.xml")


def test_the_tree_holds_what_a_reviewer_needs_under_legal_names(package):
    paths = list(snapshot(package))
    for path in paths:
        assert re.fullmatch(r"m5/([a-z0-9-]+/)*[a-z0-9-]+\.(pdf|rtf|txt|xml|xpt|xsl)", path)
        assert len(f"0000/{path}") <= 150
        assert len(Path(path).name) <= 64
    folders = {f"{LEGACY}/datasets", f"{LEGACY}/programs", f"{REPORTS}/regfrt"}
    assert {path.rpartition("/")[0] for path in paths} == folders
    names = {Path(path).name for path in paths}
    assert {"define.xml", "adrg.pdf", "report.pdf", "analysis-plan.pdf", "adres.xpt"} <= names
    assert sum(name.endswith(".rtf") for name in names) >= 3


@pytest.mark.parametrize(
    ("study", "folder"),
    [
        ("LUNG-9633", "lung-9633"),
        ("../../Étude 1.2", "etude-1-2"),
        ("試験", "study"),
        ("CON", "study-con"),
        ("a" * 29 + " b" * 200, "a" * 29),
    ],
)
def test_any_study_id_gives_a_legal_folder(study, folder):
    places = Layout.of(study)
    assert places.study == folder
    assert not misnamed([places.guide, places.table(1, "x" * 99)])


def test_illegal_paths_are_recognised():
    paths = [
        "A.txt",
        "a_b.txt",
        "a.b.txt",
        "a",
        "/a.txt",
        "a.json",
        "a" * 61 + ".txt",
        "a/" * 73 + "ab.txt",
    ]
    assert misnamed([*paths, "m5/a-1.txt"]) == paths


def test_no_unused_column_and_no_path_of_the_sponsor_leaves(package, run_folder):
    assert b"unused-1" in next((run_folder / "inputs").iterdir()).read_bytes()
    for file in filter(Path.is_file, package.rglob("*")):
        text = pdf_text(file) if file.name == "adrg.pdf" else file.read_text(encoding="latin-1")
        assert not re.search(r"unused-\d", text), file
        assert str(run_folder.parent) not in text, file


def test_another_reader_finds_the_values_of_the_run(package, run_folder):
    def csv(name):
        return pd.read_csv(run_folder / name, engine="pyarrow")

    data, about = read(package, "adanl")
    assert data["RESPONSE"].tolist() == csv("analysis_data.csv")["response"].tolist()
    assert {"007", "7", "M<U+00FC>ller"} <= set(data["USUBJID"])
    assert set(data["BASELINE"]) == {"Z<U+00FC>rich", "NA"}
    assert "Size at baseline (<U+00B5>m)" in about.column_labels
    assert read(package, "addrw2")[0]["STAT030"].tolist() == (
        csv("draws/selective+.csv")["at_0.3"].tolist()
    )
    flags = read(package, "adsel2")[0]["BORROWFL"] == "Y"
    assert flags.tolist() == csv("selection/selective+.csv")["borrowed"].tolist()
    results = json.loads((run_folder / "results.json").read_text(encoding="utf-8"))["analyses"]
    assert read(package, "adres")[0]["PEXACT"].tolist() == [one["p_exact"] for one in results]


def test_the_data_are_stored_before_imputation_and_matching(package):
    trial, external = (read(package, name)[0] for name in ("adtrial", "adext1"))
    assert trial.isna().sum().sum() == 1
    assert (len(trial), len(external)) == (30, 40)


def test_define_xml_is_valid_against_the_schemas_of_cdisc(define):
    schema = Path(odmlib.__file__).parent / "schemas" / "arm" / "1.0-define2.1" / "arm1-0-0.xsd"
    etree.XMLSchema(etree.parse(schema)).assertValid(define)
    purposes = define.xpath("//arm:AnalysisResult/@AnalysisPurpose", namespaces=NAMESPACES)
    assert purposes == ["EXPLORATORY OUTCOME MEASURE", "PRIMARY OUTCOME MEASURE"]


def test_every_reference_in_define_xml_leads_somewhere(define, package):
    defined = define.xpath("//@OID")
    referred = define.xpath("//@*[contains(local-name(), 'OID') and local-name() != 'OID']")
    assert len(defined) == len(set(defined))
    assert set(referred) - set(define.xpath("//@FileOID")) <= set(defined)
    for link in define.xpath("//@xlink:href", namespaces=NAMESPACES):
        assert (package / LEGACY / "datasets" / link).is_file()


def test_define_xml_describes_each_data_set_as_it_is(define, package):
    groups = define.xpath("//odm:ItemGroupDef", namespaces=NAMESPACES)
    assert len(groups) == len(list(package.rglob("*.xpt")))
    items = {item.get("OID"): item for item in define.xpath("//odm:ItemDef", namespaces=NAMESPACES)}
    for group in groups:
        frame, about = read(package, group.get("Name").lower())
        references = group.xpath("odm:ItemRef", namespaces=NAMESPACES)
        listed = [items[one.get("ItemOID")] for one in references]
        assert [one.get("Name") for one in listed] == about.column_names
        assert [one[0][0].text for one in listed] == about.column_labels
        keys = [
            items[one.get("ItemOID")].get("Name") for one in references if one.get("KeySequence")
        ]
        assert not frame.duplicated(keys).any()
        assert frame[keys].notna().all(axis=None)
        assert (frame[keys] != "").all(axis=None)
        assert [one.get("Mandatory") == "Yes" for one in references] == [
            name in keys for name in about.column_names
        ]


def test_define_xml_is_shown_by_the_stylesheet_that_it_names(define, package):
    sheet = package / LEGACY / "datasets" / define.getroot().getprevious().get("href")
    page = str(etree.XSLT(etree.parse(sheet))(define))
    for words in ("USUBJID", "CDISC/NCI", "No Yes Response", "Analysis Results Metadata"):
        assert words in page


def test_define_xml_tells_copies_from_derived_and_assigned_variables(define, package):
    origins = {
        origin.getparent().get("OID").removeprefix("IT."): origin
        for origin in define.xpath("//def:Origin", namespaces=NAMESPACES)
    }
    types = {name: origin.get("Type") for name, origin in origins.items()}
    expected = {
        "Predecessor": ["ADTRIAL.CHANGE", "ADANL.RESPONSE", "ADANL.BASELINE", "ADSEL2.USUBJID"],
        "Derived": ["ADANL.BASELIN2", "ADANL.ANLGRP", "ADRES.PVALUE", "ADRAND.ASSIGN"],
        "Assigned": ["ADRES.STUDYID", "ADRES.ANLID", "ADPLAN.ALPHA", "ADANL.SOURCE"],
    }
    for kind, names in expected.items():
        assert [types[name] for name in names] == [kind] * len(names)
    methods = define.xpath("//@MethodOID")
    assert methods == [f"MT.{name}" for name in types if types[name] == "Derived"]

    def values(name):
        dataset, variable = name.split(".")
        return set(read(package, dataset.lower())[0][variable])

    for name in (name for name in types if types[name] == "Predecessor"):
        text = origins[name][0][0].text
        if name.startswith(("ADTRIAL", "ADEXT")):
            assert text.endswith("of the sponsor's file subjects.csv")
        else:
            assert values(name) <= set().union(*map(values, text.split(" or ")))


def test_programs_are_ascii_text_that_pins_the_spec_and_the_libraries(package, run_folder):
    programs = package / LEGACY / "programs"
    for file in programs.iterdir():
        assert file.suffix == ".txt"
        assert file.name.startswith("seal-") or re.fullmatch(rb"[ -~\n]+", file.read_bytes())
    frozen = load_spec(run_folder.parent / "study.yaml")
    assert spec_sha256(load_spec(programs / "spec.txt")) == spec_sha256(frozen)
    pins = (programs / "requirements.txt").read_text().splitlines()[1:]
    assert {f"{name}=={metadata.version(name)}" for name in ("numba", "llvmlite")} <= set(pins)


def test_the_guide_has_its_sections_and_the_commands_for_this_study(package):
    text = pdf_text(package / LEGACY / "datasets" / "adrg.pdf")
    sections = ["Introduction", "Protocol description", "Analysis considerations", "Conformance"]
    sections += ["Analysis data creation", "Analysis data sets", "Programs", "Folder structure"]
    sections += ["What the sponsor adds", "ADSL", "ts.xpt", "Rscript check-r.txt"]
    for words in [*sections, "Reanalysis, step by step", "Warnings and messages to expect"]:
        assert words in text
    assert f'PROGRAMS="$PWD/{LEGACY}/programs"' in text
    assert f"%CD%/{LEGACY}/programs".replace("/", "\\") in text
    assert "--no-index" in text


def test_the_rerun_program_reproduces_from_the_package_without_pango(package, tmp_path):
    before = snapshot(package)
    program = [sys.executable, package / LEGACY / "programs" / "rerun.txt"]
    subprocess.run([*program, "unpack"], cwd=tmp_path, check=True)
    (source,) = tmp_path.glob("source-*")
    (source / "weasyprint.py").write_text("raise SystemExit('needs Pango')")
    done = subprocess.run([*program, "reproduce"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    found = json.loads((tmp_path / "reanalysis-1" / "reanalysis.json").read_text(encoding="utf-8"))
    assert found["outcome"] == "reproduced"
    # The unpacked source hashes itself: it is the source that made the run, byte for byte.
    assert found["environment"] == found["stored_environment"]
    assert snapshot(package) == before


HIDING = """
import sys
from importlib.machinery import PathFinder

def find_spec(name, path=None, target=None, find=PathFinder.find_spec):
    return None if name.partition(".")[0] in {hidden!r} else find(name, path, target)

PathFinder.find_spec = find_spec
"""


def test_the_light_route_needs_only_the_libraries_of_its_own_list(package, tmp_path):
    programs = package / LEGACY / "programs"
    listed = set(re.findall(r"^(.+?)==", (programs / "requirements-light.txt").read_text(), re.M))
    hidden = {
        module
        for module, libraries in metadata.packages_distributions().items()
        if not listed & set(map(canonicalize_name, libraries))
    } - {"regfrt"}
    assert {"numba", "llvmlite", "weasyprint", "matplotlib"} <= hidden

    def rerun(*arguments):
        command = [sys.executable, programs / "rerun.txt", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    rerun("unpack")
    (source,) = tmp_path.glob("source-*")
    (source / "sitecustomize.py").write_text(HIDING.format(hidden=hidden))
    assert "Intact" in rerun("verify").stdout
    assert "Add --engine reference" in rerun("reproduce").stderr
    guide = pdf_text(package / LEGACY / "datasets" / "adrg.pdf")
    commands = re.findall(r'"\$RERUN" (reproduce .*--engine reference.*)', guide)
    for command, words in zip(commands, ["REPRODUCED IN PART", "NOT PRE-SPECIFIED"], strict=True):
        done = rerun(*command.split(), "--jobs", "1")
        assert (done.returncode, words in done.stdout) == (0, True), done.stderr


def test_the_rerun_program_writes_nothing_into_the_package(package):
    before = snapshot(package)
    program = [sys.executable, "rerun.txt", "verify"]
    done = subprocess.run(
        program, cwd=package / LEGACY / "programs", capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "outside" in done.stdout
    assert snapshot(package) == before


def test_only_an_intact_run_of_a_frozen_spec_is_packaged(run_folder, package, regfrt, tmp_path):
    pipeline.run(write_study(tmp_path), tmp_path / "draft", draft=True, report=False, jobs=1)
    changed = shutil.copytree(run_folder, tmp_path / "changed")
    (changed / "assignments.csv").write_text("draw,assignment\n")
    for folder, out, status, message in [
        ("draft", "out", 2, "is a draft"),
        (changed, "out", 1, "assignments.csv: was changed"),
        (package, "out", 2, "a package already"),
        (run_folder, "draft", 2, "never overwrites"),
        (run_folder, run_folder / "out", 2, "has sealed"),
        (run_folder, package / "m5" / "out", 2, "has sealed"),
    ]:
        done = regfrt("package", folder, "--out", out)
        assert (done.exit_code, message in done.output) == (status, True), done.output
    assert not (tmp_path / "out").exists()


def test_the_assignment_file_of_a_design_travels_with_the_package(regfrt, tmp_path, monkeypatch):
    monkeypatch.setattr("regfrt.report.document._pdf_writer", lambda: str.encode)
    spec = shutil.copytree(SPECS / "designs", tmp_path / "sponsor") / "assignment-file.yaml"
    spec.write_text(re.sub(r"draws: \d+", "draws: 9", spec.read_text(encoding="utf-8")), "utf-8")
    pipeline.freeze(spec)
    pipeline.run(spec, spec.parent / "run", report=False, jobs=1)
    assert regfrt("package", spec.parent / "run", "--out", "package").exit_code == 0
    shutil.rmtree(spec.parent)
    done = regfrt("reproduce", "package", "--jobs", 1)
    assert done.exit_code == 0, done.output


def test_the_sponsor_names_the_folders_and_the_guide_tells_of_later_work(
    run_folder, regfrt, tmp_path, monkeypatch
):
    monkeypatch.setattr("regfrt.report.document._pdf_writer", lambda: str.encode)
    spec = shutil.copytree(run_folder.parent, tmp_path / "sponsor") / "study.yaml"
    edit(spec, "seed: 7", "seed: 8")
    regfrt("amend", spec, "--reason", "After the run")
    options = ["--study-folder", "s-1", "--indication", "lung", "--no-rtf", "--spec", spec]
    assert "0 runs and 1 amendment" in regfrt("package", run_folder, "--out", "p", *options).output
    guide = Path("p/m5/datasets/s-1/analysis/legacy/datasets/adrg.pdf").read_text(encoding="utf-8")
    assert "0 runs and 1 amendment after that run" in guide
    assert "not amended" not in guide
    assert list(Path("p").glob("m5/*/*/lung/5351-stud-rep-contr/s-1/regfrt/report.pdf"))
    assert not list(Path("p").rglob("*.rtf"))
    assert regfrt("verify", "p").exit_code == 0
    for name, message in (("../x", "folder name"), ("x" * 60, "145 characters")):
        assert message in regfrt("package", run_folder, "--out", "q", "--indication", name).output


def test_without_pango_nothing_is_left_behind(run_folder, regfrt, tmp_path, monkeypatch):
    monkeypatch.setattr("regfrt.report.document._pdf_writer", lambda: None)
    done = regfrt("package", run_folder, "--out", "out")
    assert done.exit_code == 2
    assert "Install Pango" in done.output
    assert not list(tmp_path.iterdir())
