"""Which addresses a webhook may reach."""

import socket
from collections.abc import Sequence
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from app.settings import Network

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
