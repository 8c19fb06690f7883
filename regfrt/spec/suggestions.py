from regfrt.spec.hints import either, suggest  # noqa: F401
