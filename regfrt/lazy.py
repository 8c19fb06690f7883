from regfrt.support.package import on_first_use  # noqa: F401
