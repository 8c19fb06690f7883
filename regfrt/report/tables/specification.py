"""Tables of what the spec lays down: variables, sources and analyses."""

from collections.abc import Iterator

from regfrt.endpoints.estimators import estimator_of
from regfrt.report import footnotes, wording
from regfrt.report.context import Context
from regfrt.report.exhibits import Table
from regfrt.spec.analyses import Analysis
from regfrt.spec.endpoint import Endpoint, StatedValue
from regfrt.spec.filters import filter_in_words
from regfrt.spec.questions import ROLES, questions, together
from regfrt.spec.sources import TRIAL, DataFile, FileOptions, Rescaling, Source
from regfrt.spec.values import spell, split_visit
from regfrt.spec.variables import Covariate, range_in_words
from regfrt.support.numbers import stated
from regfrt.support.text import capital, counted, listed

_LONGEST_LIST = 80
"""The most characters in which a synopsis lists covariates by name."""
_MISSING = {
    "refuse": "Not accepted",
    "median": "Median imputed",
    "mode": "Commonest level imputed",
    "exclude": "Subject excluded",
    "complete_cases": "Complete cases",
    "at_random": "Missing at random",
}


def sources(context: Context) -> Table:
    rows = []
    data = context.spec.data
    for name, source in data.every_source().items():
        rows.append(["Trial" if name == TRIAL else f"External source: {name}"])
        rows += [list(row) for row in _source_rows(source)]
        made = data.made_columns(name) if name in data.sources() else {}
        rows += [
            ["Derived", f"{column}: {words}"]
            for column, words in made.items()
            if not split_visit(column)[1]
        ]
    column = context.spec.data.identifiers
    how = f"by {column or 'the unnamed first column'}" if column is not None else "by their row"
    return Table(
        title="Data sources and the rules applied to them",
        columns=["Item", "Specification"],
        rows=rows,
        align="nl",
        footnotes=[
            f"Subjects are identified {how} within each source. The identifiers order the random "
            f"numbers. {context.arms}"
        ],
    )


def _source_rows(source: Source) -> Iterator[tuple[str, str]]:
    if source.description:
        yield "Description", source.description
    if comparability := getattr(source, "comparability", None):
        yield "Comparability", comparability
    yield "File", _file(source)
    if summaries := getattr(source, "summaries", None):
        yield "Summaries", "; ".join(f"{key} in {column}" for key, column in summaries if column)
    for join in source.join:
        yield "Joined file", f"{_file(join)}; supplies {listed(join.supplied())}"
    for column, codes in sorted(source.recode.items()):
        pairs = (
            f"{old} to {'missing' if new is None else spell(new)}"
            for old, new in sorted(codes.items())
        )
        yield "Recoded", f"{column}: {', '.join(pairs)}"
    for column, change in sorted(source.rescale.items()):
        yield "Rescaled", f"{column}{_arithmetic(change)}"
    for rule in source.exclude:
        yield "Excluded", f"{rule.reason} ({filter_in_words(rule.where)})"


def _file(file: DataFile) -> str:
    parts = [file.file or "A data frame"]
    if file.where:
        parts.append(f"rows where {filter_in_words(file.where)}")
    if file.visit:
        parts.append(f"a record for each visit in {file.visit}")
    options = {name: getattr(file, name) for name in FileOptions.model_fields}
    parts += [f"{name.replace('_', ' ')} “{value}”" for name, value in options.items() if value]
    parts += [f"column {old} read as {new}" for old, new in sorted(file.rename.items())]
    if file.missing_values:
        parts.append(f"{listed(map(spell, file.missing_values))} read as missing")
    if file.sha256:
        parts.append(f"pinned to SHA-256 {file.sha256}")
    return "; ".join(parts)


def _arithmetic(change: Rescaling) -> str:
    steps = (("times", change.multiply, 1), ("over", change.divide, 1), ("plus", change.add, 0))
    return "".join(f" {word} {stated(by)}" for word, by, neutral in steps if by != neutral)


def variables(context: Context) -> Table:
    spec = context.spec
    rows = [["Endpoints"]]
    for key, endpoint in spec.endpoints.items():
        rows.append(
            [
                context.variable(key),
                endpoint.definition(context.label(key).unit),
                _missing_outcome(context, key),
            ]
        )
    rows += [["Baseline covariates"]] if spec.covariates else []
    for key, covariate in spec.covariates.items():
        use = "" if covariate.adjust else "; for tables and subgroups only"
        rows.append([context.variable(key), _covariate(covariate) + use, _missing(covariate)])
    return Table(
        title="Endpoints and covariates",
        columns=["Variable", "Definition", "Missing values"],
        rows=rows,
        align="lln",
        footnotes=["A value that is not accepted, or lies outside its range, stops the analysis."],
    )


def _missing_outcome(context: Context, key: str) -> str:
    endpoint = context.spec.endpoints[key]
    if any(imputing := context.spec.imputed_in(key)):
        return "Imputed" if all(imputing) else "By analysis"
    if endpoint.missing == "complete_cases" and key in context.spec.mere_components():
        return "A tie"
    return "By component" if endpoint.component_names() else _missing(endpoint)


def _missing(variable: Covariate | Endpoint) -> str:
    if isinstance(variable.missing, StatedValue):
        return f"Taken as {stated(variable.missing.value)}"
    return _MISSING[variable.missing]


def _covariate(covariate: Covariate) -> str:
    if covariate.type == "numeric":
        return f"Numeric; column {covariate.column}{range_in_words(covariate.min, covariate.max)}"
    levels = listed(map(spell, covariate.levels))
    return f"Categorical; column {covariate.column}, with levels {levels}"


def settings(context: Context, analysis: Analysis, *, brief: bool = False) -> str:
    """Describe an analysis's method and its own covariates. If `brief`, a long list is counted."""

    def named(keys: list[str]) -> str:
        names = listed(context.texts(keys))
        return counted(len(keys), "covariate") if brief and len(names) > _LONGEST_LIST else names

    text = wording.settings(context.test(analysis))
    if model := analysis.mmrm:
        text += f"; {wording.covariance(model)}"
        if not analysis.imputation:
            text += f"; {wording.DEGREES_OF_FREEDOM[model.degrees_of_freedom]}"
        if context.spec.covariates_of(analysis):
            crossed = "all covariates" if model.by_visit is None else named(model.by_visit)
            text += f"; crossed with the visit: {crossed or 'no covariate'}"
    adjusts = estimator_of(analysis).uses_covariates or analysis.traits.scored
    if analysis.covariates is not None or (
        adjusts and context.spec.covariates_of(analysis) != list(context.spec.covariates)
    ):
        text += f"; covariates: {named(context.spec.covariates_of(analysis)) or 'none'}"
    return text


def analyses(context: Context) -> Table:
    """Every planned analysis by its role. The comparisons of one method share a row."""
    spec, rows = context.spec, []
    methods = [method for own in questions(spec) for method in (own.main, *own.further)]
    for role in ROLES:
        each = [[analysis for analysis in method if analysis.role == role] for method in methods]
        rows += [[f"{capital(role)} analyses"]] * any(each)
        for method in each:
            for alike in together(
                method, lambda own: (settings(context, own), context.validity(own).label)
            ):
                first = alike[0]
                what = [context.effect(first), context.whom(first)]
                what += [capital("; ".join(map(context.compared, alike)))] * spec.several_arms
                what += [f"By {listed(context.texts(first.by))}"] * bool(first.by)
                ids = [
                    analysis.id + (f": {analysis.label}" if analysis.label else "")
                    for analysis in alike
                ]
                test = capital(context.validity(first).label)
                rows.append(
                    ["\n".join(ids), ". ".join(filter(None, what)), settings(context, first), test]
                )
    return Table(
        title="Analyses, by their role",
        columns=["Analysis", "Endpoint and subjects", "Method", "Test"],
        rows=rows,
        align="llll",
        footnotes=[footnotes.abbreviations(spec.analyses)],
    )
