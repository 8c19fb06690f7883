from regfrt.support.text import capital, counted, listed  # noqa: F401
