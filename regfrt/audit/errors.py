"""The audit trail's own error."""

from regfrt.errors import RefusedError


class FormatError(RefusedError):
    """Stored bytes are not what they should be. The message completes a sentence about them."""
