"""`gaitlens serve`."""

import os
import socket
from pathlib import Path
from typing import Annotated

import typer

from gaitlens.cli.options import BundleFlag
from gaitlens.errors import RefusalError


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 3000,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Worker processes; each uses one core. 1 if not given.")
    ] = None,
    bundle: BundleFlag = None,
) -> None:
    """Start the HTTP service and its web page."""
    from gaitlens.runtime.bundle import BUNDLE_VARIABLE, load_bundle, resolve
    from gaitlens.service.settings import Settings

    # A worker that cannot start is started again without end, so what can be wrong is checked here first.
    Settings.from_environment().trusted_issuers()
    tag = load_bundle(bundle).id.tag
    address = _free_address(host, port)
    os.environ[BUNDLE_VARIABLE] = tag or str(Path(resolve(bundle)).absolute())
    if workers:
        os.environ["GAITLENS_WORKERS"] = str(workers)

    from gaitlens.service import GaitLens

    GaitLens.serve_http(host=address, port=port)  # type: ignore[attr-defined]


def _free_address(host: str, port: int) -> str:
    try:
        family, _, _, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        socket.create_server((str(address[0]), port), family=family).close()
    except OSError as error:
        message = f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another with --host or --port."
        raise RefusalError("bad_option", message) from None
    return str(address[0])


COMMANDS = (serve,)
