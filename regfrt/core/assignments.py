"""Moved to `regfrt.designs`."""

from regfrt.designs import Assignments as Assignments
