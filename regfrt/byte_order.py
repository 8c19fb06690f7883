from regfrt.support.text import encoding_by_mark  # noqa: F401
