"""Opening a session with the mail server: the connection, the greeting, TLS and the login."""

import asyncio
import hashlib
import re
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from functools import cache, cached_property
from ipaddress import IPv4Address, IPv6Address, ip_address
from urllib.parse import unquote

import aiosmtplib
import httpx

from app.notify.addresses import allowed_addresses
from app.notify.smtp.tokens import Tokens
from app.notify.transport import CONNECT_TIMEOUT
from app.settings import Settings

COMMAND_SECONDS = 300.0
"""For the greeting, and for each command: RFC 5321, section 4.5.3.2."""

_FULL_NAME = re.compile(r"([a-z0-9-]+\.)+(?!(local|localdomain|localhost|arpa)$)[a-z][a-z0-9-]*")
_own_name = cache(socket.getfqdn)


class SessionError(Exception):
    """Its text is for the delivery log."""


class Sessions:
    """Nobody can listen in on loopback. Elsewhere a login needs TLS with a server that has proved
    who it is, and so does a message, unless the server is in a network that the operator allows."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @cached_property
    def _verifying(self) -> ssl.SSLContext:
        return httpx.create_ssl_context()

    @cached_property
    def _tokens(self) -> Tokens:
        return Tokens(self._settings)

    @asynccontextmanager
    async def open(self) -> AsyncIterator[aiosmtplib.SMTP]:
        settings, server = self._settings, self._settings.mail_server
        token = await self._tokens.current() if settings.smtp_oauth_token_url else None
        user = unquote(server.username or "") or (settings.sender if token else None)
        is_wrapped = server.scheme == "smtps"
        name = await asyncio.to_thread(_own_name)
        port = server.port or (465 if is_wrapped else 587 if user else 25)
        connection = await self._connect(server.hostname or "", port)
        with connection:
            peer = ip_address(connection.getpeername()[0])
            is_local = _is_local(peer)
            is_known = is_local or settings.smtp_fingerprint
            client = aiosmtplib.SMTP(
                hostname=server.hostname,
                local_hostname=greeting_name(name, connection.getsockname()[0]),
                sock=connection.dup(),
                timeout=COMMAND_SECONDS,
                use_tls=is_wrapped,
                tls_context=httpx.create_ssl_context(False) if is_known else self._verifying,
            )
        with closing(client):
            await client.connect()  # with STARTTLS, if that is offered
            is_inside = any(peer in network for network in settings.webhook_allow)
            self._check_protection(client, may_be_plain=is_local or (is_inside and not user))
            if user:
                await self._log_in(client, user, token)
            try:
                yield client
            finally:
                with suppress(aiosmtplib.SMTPException, OSError):
                    await client.quit(timeout=1)

    async def _connect(self, host: str, port: int) -> socket.socket:
        failure: OSError | None = None
        for address in await allowed_addresses(host, port, self._settings.webhook_allow):
            with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET) as attempt:
                attempt.setblocking(False)
                try:
                    async with asyncio.timeout(CONNECT_TIMEOUT):
                        await asyncio.get_running_loop().sock_connect(attempt, (address, port))
                    return attempt.dup()
                except OSError as error:
                    failure = error
        assert failure
        raise failure

    def _check_protection(self, client: aiosmtplib.SMTP, may_be_plain: bool) -> None:
        tls, pinned = client.get_transport_info("ssl_object"), self._settings.smtp_fingerprint
        if tls is None:
            if pinned or not may_be_plain:
                raise SessionError("the mail server offers no TLS, so nothing was sent to it")
        elif pinned and hashlib.sha256(tls.getpeercert(True) or b"").hexdigest() != pinned:
            raise SessionError("the mail server's certificate is not EPIVIGIA_SMTP_FINGERPRINT's")

    async def _log_in(self, client: aiosmtplib.SMTP, user: str, token: str | None) -> None:
        if client.is_ehlo_or_helo_needed:  # as it is after STARTTLS: RFC 3207, section 4.2
            await client.ehlo()
        if not token and client.supported_auth_methods:
            await client.login(user, unquote(self._settings.mail_server.password or ""))
        elif token and "xoauth2" in client.server_auth_methods:
            try:
                await client.auth_xoauth2(user, token)
            except aiosmtplib.SMTPAuthenticationError:
                self._tokens.forget()
                raise
        else:
            raise SessionError(f"the mail server takes no {'OAuth token' if token else 'password'}")


def _is_local(peer: IPv4Address | IPv6Address) -> bool:
    return peer.is_loopback


def greeting_name(host: str, address: str) -> str:
    """For EHLO: a full name, or else an address literal (RFC 5321, sections 4.1.3 and 4.1.4)."""
    if _FULL_NAME.fullmatch(host.lower()):
        return host
    return f"[IPv6:{address.partition('%')[0]}]" if ":" in address else f"[{address}]"
