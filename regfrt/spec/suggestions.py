"""The likely intent behind a word that the spec does not know."""

from collections.abc import Iterable
from difflib import get_close_matches

from regfrt.words import listed

# Words from the paper, from other packages and from everyday use.
_OTHER_NAMES = {
    "adaptive_lasso": ["alasso", "lasso"],
    "alpha": ["level", "significance"],
    "categorical": ["factor", "binary", "category"],
    "complete": ["simple", "none"],
    "conformal": ["selective", "csb"],
    "continuous": ["numeric"],
    "draws": ["permutations", "n_perm", "n_fisher", "iterations"],
    "file": ["path"],
    "horizon": ["tau", "landmark"],
    "none": ["no", "false"],
    "null_effect": ["margin"],
    "numeric": ["continuous", "number", "integer", "float"],
    "rmst": ["survival", "time_to_event"],
    "threshold": ["gamma"],
    "where": ["filter", "subset"],
}


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely stands for."""
    by_folded = {name.casefold(): name for name in known}
    folded = word.strip().casefold()[:100]
    synonyms = [name for name in by_folded if folded in _OTHER_NAMES.get(name, [])]
    matches = synonyms or get_close_matches(folded, by_folded, n=1, cutoff=0.65)
    return by_folded[matches[0]] if matches else None


def either(names: Iterable[str]) -> str:
    """Keys or values of the spec, as alternatives."""
    return listed((f"`{name}`" for name in names), "or")


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence with the likely word, or else with all that are known."""
    known = list(known)
    if match := closest(word, known):
        return f"Did you mean `{match}`?"
    return f"Use {either(known)}." if known else "The spec defines none."
