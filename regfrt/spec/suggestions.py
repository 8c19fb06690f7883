"""The likely intent behind a word that the spec does not know."""

from collections.abc import Iterable
from difflib import get_close_matches

from regfrt.words import listed

_ONE_SIDED = ["one_sided", "one-sided", "one sided", "one.sided", "onesided", "1-sided"]
# Words from the paper, from other packages and from everyday use.
_OTHER_NAMES = {
    "adaptive_lasso": ["alasso", "lasso"],
    "alpha": ["level", "significance"],
    "below": ["max"],
    "bernoulli": ["simple"],
    "categorical": ["factor", "binary", "category"],
    "complete": ["simple", "none"],
    "conformal": ["selective", "csb"],
    "continuous": ["numeric"],
    "draws": ["permutations", "n_perm", "n_fisher", "iterations"],
    "file": ["path"],
    "greater": _ONE_SIDED,
    "horizon": ["tau", "landmark"],
    "less": _ONE_SIDED,
    "none": ["no", "false"],
    "null_effect": ["margin"],
    "numeric": ["continuous", "number", "integer", "float"],
    "risk_ratio": ["relative_risk", "rr"],
    "rmst": ["survival", "time_to_event"],
    "threshold": ["gamma"],
    "where": ["filter", "subset"],
}


def meanings(word: str, known: Iterable[str]) -> list[str]:
    """The known words that `word` is another name for, or else the one spelt most like it."""
    by_folded = {name.casefold(): name for name in known}
    folded = word.strip().casefold()[:100]
    synonyms = [name for name in by_folded if folded in _OTHER_NAMES.get(name, [])]
    matches = synonyms or get_close_matches(folded, by_folded, n=1, cutoff=0.65)
    return [by_folded[match] for match in matches]


def either(names: Iterable[str]) -> str:
    """Keys or values of the spec, as alternatives."""
    return listed((f"`{name}`" for name in names), "or")


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence with the likely words, or else with all that are known."""
    known = list(known)
    if likely := meanings(word, known):
        return f"Did you mean {either(likely)}?"
    return f"Use {either(known)}." if known else "The spec defines none."
