"""Moved to `freezing`."""

from regfrt.commands.freezing import freeze as freeze
