"""Which addresses a webhook or an e-mail may be sent to."""

import asyncio
import socket
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from app.settings import Network

# A look-up cannot be cancelled, so dead names would use up any threads that they shared.
_LOOK_UPS = ThreadPoolExecutor(512, "look-up")
_NAT64 = ip_network("64:ff9b::/96")
_IPV6_UNICAST = ip_network("2000::/3")


class ForbiddenAddressError(ValueError):
    def __init__(self, address: str) -> None:
        super().__init__(
            f"{address} is a private, loopback or link-local address; to allow it, add its "
            "network to EPIVIGIA_WEBHOOK_ALLOW"
        )


def is_allowed(text: str, allowed: Sequence[Network]) -> bool:
    address = ip_address(text)
    if isinstance(address, IPv6Address):
        # These carry an IPv4 address, and end up there.
        translated = IPv4Address(int(address) & 0xFFFFFFFF) if address in _NAT64 else None
        address = address.ipv4_mapped or address.sixtofour or translated or address
    if any(address in network for network in allowed):
        return True
    if isinstance(address, IPv6Address) and address not in _IPV6_UNICAST:
        return False
    return address.is_global and not address.is_multicast


async def allowed_addresses(host: str, port: int, allowed: Sequence[Network]) -> list[str]:
    """At least one. Connect to these and not to the name, so that no other look-up can differ."""
    look_up = partial(socket.getaddrinfo, host, port, type=socket.SOCK_STREAM)
    found = await asyncio.get_running_loop().run_in_executor(_LOOK_UPS, look_up)
    addresses = [str(entry[4][0]) for entry in found]
    if not (passed := [address for address in addresses if is_allowed(address, allowed)]):
        raise ForbiddenAddressError(addresses[0])
    return passed


def refuse_plainly_forbidden(host: str, allowed: Sequence[Network]) -> None:
    """An early answer that needs no look-up. The real check is made on each connection."""
    if host.rstrip(".").rpartition(".")[2] == "localhost":
        addresses = ["127.0.0.1", "::1"]
    else:
        try:
            found = socket.getaddrinfo(host, None, flags=socket.AI_NUMERICHOST)
        except (OSError, UnicodeError):
            return
        addresses = [str(entry[4][0]) for entry in found]
    if not any(is_allowed(address, allowed) for address in addresses):
        raise ForbiddenAddressError(addresses[0])
