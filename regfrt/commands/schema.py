"""`regfrt schema`."""

import json

from regfrt.commands.console import say


def schema() -> None:
    """Print the JSON Schema of a spec, for editors that check and complete YAML."""
    from regfrt.spec import Spec

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    say(json.dumps(dialect | Spec.model_json_schema(), indent=2))
