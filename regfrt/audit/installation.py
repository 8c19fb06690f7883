"""Moved to `environment`."""

from regfrt.audit.environment import *  # noqa: F403
