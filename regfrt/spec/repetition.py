"""The key `for_each`, by which one entry of `analyses` stands for several."""

from regfrt.spec.base import Section


class ForEach(Section):
    """What an analysis is repeated over."""
