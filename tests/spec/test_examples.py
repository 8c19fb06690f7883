import runpy
from pathlib import Path

import pytest

from regfrt.spec import Spec, load_spec, spec_sha256
from regfrt.spec.shapes import Shapes
from regfrt.support.package import SPECS

DOCS = Path(__file__).resolve().parents[2] / "docs"


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.name)
def test_each_example_is_valid_and_listed_in_the_docs(path):
    spec = load_spec(path)
    assert spec_sha256(load_spec(spec.model_dump(mode="json"))) == spec_sha256(spec)
    assert f"`{path.name}`" in (DOCS / "reference" / "spec.md").read_text(encoding="utf-8")


def test_every_key_is_described():
    shapes = Shapes(Spec)
    assert not [
        f"{path}.{key}"
        for path, section in shapes.sections(shapes.root)
        for key, shape in section["properties"].items()
        if not any("description" in option for option in [shape, *shapes.options(shape)])
        and "const" not in shape
    ]


def test_the_spec_reference_is_up_to_date():
    fresh = runpy.run_path(str(DOCS / "make_spec_reference.py"))["page"]()
    stored = (DOCS / "reference" / "spec.md").read_text(encoding="utf-8")
    assert stored == fresh, "run: python docs/make_spec_reference.py"
