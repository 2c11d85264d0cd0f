"""Pure judgements of addresses: nothing here opens a connection or looks up a name."""

from ipaddress import ip_network

import pytest

from app.notify.addresses import ForbiddenAddressError, is_allowed, refuse_plainly_forbidden


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.1", "10.1.2.3", "172.16.0.1", "192.168.1.1", "169.254.0.1", "100.64.0.1"),
        *("0.0.0.0", "224.0.0.1", "::", "::1", "fe80::1", "fc00::1", "fec0::1", "ff02::1"),
        *("::ffff:127.0.0.1", "64:ff9b::10.0.0.1", "2002:7f00:1::", "::127.0.0.1"),
    ],
)
def test_inner_addresses_are_refused(address):
    assert not is_allowed(address, [])


def test_public_and_listed_addresses_are_allowed():
    assert is_allowed("93.184.216.34", [])
    assert is_allowed("2606:2800:220:1::1", [])
    assert is_allowed("::ffff:10.1.2.3", [ip_network("10.1.0.0/16")])
    assert not is_allowed("10.2.0.1", [ip_network("10.1.0.0/16")])


@pytest.mark.parametrize("host", ["localhost", "app.localhost.", "2130706433", "0x7f.1", "::1"])
def test_other_spellings_of_loopback_are_refused_early(host):
    with pytest.raises(ForbiddenAddressError):
        refuse_plainly_forbidden(host, [])
