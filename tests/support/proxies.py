"""nginx and pgbouncer, from Debian's packages, on loopback."""

import os
import shutil
import socket
import tempfile
from pathlib import Path

import pytest

from tests.support.cluster import Process, free_port


class Proxy(Process):
    def __init__(self, name, arguments, configuration):
        program = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
        if program is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        self.folder, self.port = Path(tempfile.mkdtemp(prefix=f"epivigia-{name}-")), free_port()
        (path := self.folder / "settings").write_text(configuration(self.port))
        options = {"cwd": self.folder}
        if os.geteuid() == 0:  # pgbouncer refuses root
            shutil.chown(self.folder, "nobody")
            options["user"] = "nobody"
        super().__init__([program, *arguments, path], self.folder / "log", **options)

    def is_ready(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        return self.start().wait()

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)


def nginx(upstream, location):
    """With these blocks, as they stand inside `http` and inside `server`."""
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{kind}_temp_path {kind};" for kind in kinds)

    def configuration(port):
        server = f"server {{ listen 127.0.0.1:{port}; {location} }}"
        http = f"http {{ access_log off; {temporary} {upstream} {server} }}"
        return f"daemon off; pid pid; events {{}} {http}"

    return Proxy("nginx", ["-p", ".", "-e", "stderr", "-c"], configuration)


def pgbouncer(postgres):
    """In transaction mode, with so few server connections that its clients must share them."""

    def configuration(port):
        return (
            f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=test\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 8\n"
            "server_round_robin = 1\n"
        )

    return Proxy("pgbouncer", [], configuration)
