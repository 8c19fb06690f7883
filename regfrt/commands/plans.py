from regfrt.commands.options import PlanPath, SpecPath, model_of  # noqa: F401
