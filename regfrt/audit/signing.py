"""Moved to `attesting`."""

from regfrt.audit.attesting import *  # noqa: F403
