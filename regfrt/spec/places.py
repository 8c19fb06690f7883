from regfrt.spec.document import Place  # noqa: F401
