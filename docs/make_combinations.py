"""Rewrite the tables of docs/reference/combinations.md from the table that gives the refusals."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from regfrt.endpoints import KINDS
from regfrt.endpoints.estimators import ESTIMATORS, estimators_for
from regfrt.spec.analyses import Option
from regfrt.spec.deciding import TESTS
from regfrt.spec.estimator import Estimator
from regfrt.spec.rules.combinations import SETTINGS, way_in_words
from regfrt.spec.traits import BORROWINGS
from regfrt.support.text import capital

PAGE = Path(__file__).parent / "reference" / "combinations.md"
MARKER = "<!-- What follows is written by `python docs/make_combinations.py`. -->"


def page() -> str:
    introduction = PAGE.read_text(encoding="utf-8").partition(MARKER)[0]
    return introduction + "\n".join([MARKER, *_estimators(), *_settings(), *_tests()]) + "\n"


def _table(heading: str, columns: list[str], rows: Iterable[list[str]]) -> Iterator[str]:
    yield from ("", f"## {heading}", "", f"| {' | '.join(columns)} |", "|---" * len(columns) + "|")
    yield from (f"| {' | '.join(row)} |" for row in rows)


def _keys(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _name(option: Option) -> str:
    return SETTINGS[option].name or f"`{option}`"


def _estimators() -> Iterator[str]:
    def row(estimator: type[Estimator]) -> list[str]:
        return [
            f"`{estimator.key}`: {estimator.title}"
            + f", for {_keys(estimator.measures)}" * bool(estimator.measures),
            _keys(name for name, kind in KINDS.items() if estimator in estimators_for(kind)),
            ", ".join(map(way_in_words, estimator.ways)),
            _keys(estimator.statistics),
            ", ".join(_name(option) for option in SETTINGS if option in estimator.options),
        ]

    columns = ["Estimator", "Endpoints", "Borrowing", "Statistics, default first", "Also takes"]
    return _table("Estimators", columns, map(row, ESTIMATORS))


def _settings() -> Iterator[str]:
    rows = (
        [
            capital(_name(option)),
            "Any" if setting.borrowings == tuple(BORROWINGS) else _keys(setting.borrowings),
            f"One that {setting.needs}" if setting.needs else "Any",
            capital(", ".join(test.name for test in TESTS if option in test.refuses)),
        ]
        for option, setting in SETTINGS.items()
    )
    return _table("Settings", ["Setting", "Borrowing", "Estimator", "Not decided by"], rows)


def _tests() -> Iterator[str]:
    rows = (
        [
            f"{capital(test.name)} (`{test.key}`)",
            " ".join(str(test.__doc__).split()),
            f"The test of the {test.counterpart_name}" * bool(test.counterpart_name),
        ]
        for test in TESTS
    )
    return _table("Which test decides", ["Test", "When, and its guarantee", "Also reported"], rows)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
