"""The service's parts as commands of their own."""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
from typing import Annotated

import typer

from app.cli import environment, key_files, options

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]

GRACE = 5
"""Seconds for which work in hand may go on after a request to stop."""


def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    fd: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Serve the HTTP API alone."""
    import uvicorn

    from app import logs
    from app.api.application import create_app

    settings = environment.load_settings()
    environment.require_redis(settings)
    settings = key_files.with_keys(settings)
    if fd is None:  # else `serve` has checked the database and opened the socket
        environment.check_database(settings)
        environment.check_mllp(settings)
    logs.configure(settings.log_level)
    listener = environment.listen(host, port) if fd is None else socket.socket(fileno=fd)
    config = uvicorn.Config(
        create_app(settings),
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=GRACE,
        timeout_keep_alive=settings.keep_alive_seconds,
    )
    _tune_interpreter()
    uvicorn.Server(config).run([listener])


def worker() -> None:
    """Run one worker: it advances monitors and delivers webhooks."""
    from app import logs
    from workers.pool import work

    settings = environment.load_settings()
    environment.require_redis(settings)
    environment.check_database(settings)
    logs.configure(settings.log_level)

    async def until_signalled() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        working, stopping = asyncio.create_task(work(settings)), asyncio.create_task(stop.wait())
        await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
        if working.done():
            working.result()
        working.cancel()
        await asyncio.wait([working], timeout=GRACE)
        # A long pass cannot be interrupted. It has stored nothing, and another worker will redo it.
        logging.shutdown()
        os._exit(0)

    _tune_interpreter()
    asyncio.run(until_signalled())


def _tune_interpreter() -> None:
    gc.freeze()  # a full collection would walk every module
    # A short request gives up the GIL at every query, and must win it back from any long one.
    sys.setswitchinterval(0.001)


def migrate(data: options.Data = None) -> None:
    """Create the database's tables, or bring them up to this release."""
    settings = environment.load_settings(data)
    is_new = settings.database_url is None and not settings.database_file.exists()
    environment.migrate(settings)
    if is_new:
        print(f"There was no database in {settings.data}, so an empty one was made.")
    print("The database is up to date.")


def compile_kernels() -> None:
    """Compile all kernels now, so that no monitor waits for them when it first runs."""
    from core.monitors import precompile

    for monitor in precompile.every_monitor():
        precompile.precompile(monitor)
    print("The kernels are compiled.")
