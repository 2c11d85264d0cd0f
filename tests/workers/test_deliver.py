import asyncio
import socket
import threading
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from ipaddress import ip_network

import pytest

from app.notify.addresses import ForbiddenAddressError
from app.notify.transport import Transport
from app.notify.webhook import seconds_in
from workers.deliver import retry_delays


def test_retries_start_within_seconds_and_end_after_three_days():
    delays = retry_delays(0)
    assert delays[0] < 3
    assert 2.7 < sum(delays) / 86_400 < 3.4
    assert len({retry_delays(0)[4] for _ in range(5)}) > 1


def test_retry_after_is_seconds_or_a_date_and_has_a_ceiling():
    assert retry_delays(seconds_in("120"))[0] == 120
    soon = format_datetime(datetime.now(UTC) + timedelta(minutes=10), usegmt=True)
    assert 590 < retry_delays(seconds_in(soon))[0] <= 600
    assert retry_delays(seconds_in("9" * 400))[0] == 86_400
    assert retry_delays(seconds_in("whenever"))[0] < 3


async def post(url, allowed):
    transport = Transport(allowed)
    try:
        return await transport.post(url, {}, b"{}", 30)
    finally:
        await transport.close()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_the_guard_checks_the_address_that_a_name_resolves_to(receiver, host):
    url = f"http://{host}:{receiver.port}/hook"
    with pytest.raises(ForbiddenAddressError, match="EPIVIGIA_WEBHOOK_ALLOW"):
        asyncio.run(post(url, []))
    assert receiver.requests == []
    assert asyncio.run(post(url, [ip_network("127.0.0.1/32")])).status == 204


def test_names_that_never_resolve_delay_no_other_endpoint(receiver, monkeypatch):
    given_up, resolve = threading.Event(), socket.getaddrinfo

    def hanging(host, *arguments, **options):
        if host == "127.0.0.1":
            return resolve(host, *arguments, **options)
        given_up.wait()
        raise socket.gaierror

    async def scenario():
        transport = Transport([ip_network("127.0.0.1/32")])
        dead = [transport.post("http://dead.invalid/", {}, b"{}", 30) for _ in range(48)]
        dead = asyncio.gather(*dead, return_exceptions=True)
        await asyncio.sleep(0.1)
        try:
            return await transport.post(receiver.url, {}, b"{}", 30)
        finally:
            given_up.set()
            await dead
            await transport.close()

    monkeypatch.setattr(socket, "getaddrinfo", hanging)
    assert asyncio.run(scenario()).status == 204


def test_an_endless_answer_is_not_read_to_its_end():
    async def scenario():
        async def pour(reader, writer):
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
            try:
                for _ in range(2000):
                    writer.write(b"x" * 100_000)
                    await writer.drain()
            except OSError:
                cut_short.set()

        cut_short = asyncio.Event()
        async with await asyncio.start_server(pour, "127.0.0.1", 0) as server:
            url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
            answer = await post(url, [ip_network("127.0.0.1/32")])
            await asyncio.wait_for(cut_short.wait(), 20)
        return answer

    assert asyncio.run(scenario()).status == 200
