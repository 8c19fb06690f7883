"""`regfrt timestamp`."""

from pathlib import Path
from typing import Annotated

import typer

from regfrt.commands.console import say, warn
from regfrt.commands.options import Authorities
from regfrt.commands.plans import PlanPath, model_of
from regfrt.errors import RefusedError


def timestamp(
    spec: PlanPath,
    request: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the request (.tsq) here.")
    ] = None,
    reply: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Attach the authority's reply (.tsr).")
    ] = None,
    authority: Authorities = None,
) -> None:
    """Prove when a spec was frozen, with an RFC 3161 time stamp. Uses no network."""
    from regfrt.audit import stamping

    if request is not None and reply is None and not authority:
        stamping.write_request(spec, model_of(spec), request)
        say(f"Wrote {request}. Send it to a time-stamping authority, and attach the reply with")
        say(f"  regfrt timestamp {spec} --reply FILE --authority CERT")
    elif reply is not None and request is None:
        roots = stamping.read_authorities(authority or [])
        stamp = stamping.attach_reply(spec, model_of(spec), reply, roots)
        say(f"Attached the time stamp of {stamp.time} by {stamp.authority}.")
        if not authority:
            warn("its signature was not checked. `regfrt verify --authority CERT` does that.")
    else:
        raise RefusedError("Give --request FILE first, and later --reply FILE [--authority CERT].")
