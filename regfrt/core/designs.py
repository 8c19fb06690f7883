"""Moved to `regfrt.designs`."""

from regfrt.designs import *  # noqa: F403
