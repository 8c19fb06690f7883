from regfrt.support.package import REFERENCE_CASES, SPECS, TEMPLATES  # noqa: F401
