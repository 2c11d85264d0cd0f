"""The running service, as a user sees it."""

import csv
import io
import os
import re
import secrets
import ssl
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlencode

import httpx
import psutil
from sqlalchemy import text

from app.store.sql.database import Database
from tests.support.forked import Fork, run_forked
from tests.support.records import checked_result

KEY = "test-admin-key"
EPIVIGIA = _THIS_RELEASE = str(Path(sys.executable).with_name("epivigia"))
FORKED = ("analyse", "backup", "keys", "migrate", "restore", "run")
"""Commands that take longer to load than to run. The manual's tests start them afresh."""
TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
"""For clients of plain HTTP, each of which would else spend a while on loading certificates."""


def eventually(check, seconds=60):
    """The first true value of `check`."""
    deadline = time.monotonic() + seconds
    while not (value := check()):
        assert time.monotonic() < deadline, f"still {value!r} after {seconds} s"
        time.sleep(0.03)
    return value


def environment(**settings):
    clean = {name: v for name, v in os.environ.items() if not name.startswith("EPIVIGIA_")}
    settings = {"cache": ""} | settings  # no test sees another's calibrations, or the user's
    return clean | {f"EPIVIGIA_{name.upper()}": v for name, v in settings.items() if v is not None}


def epivigia(*arguments, afresh=False, program=None, **settings):
    command, variables = [program or EPIVIGIA, *map(str, arguments)], environment(**settings)
    if afresh or command[1] not in FORKED or command[0] != _THIS_RELEASE:
        return subprocess.run(command, capture_output=True, text=True, env=variables, timeout=400)
    return run_forked(command, variables, timeout=400)


def unique(prefix):
    return f"{prefix}-{secrets.token_hex(4)}"


class Client(httpx.Client):
    def __init__(self, url, key=KEY):
        headers = {"authorization": f"Bearer {key}"}
        super().__init__(base_url=url, headers=headers, timeout=90, trust_env=False, verify=TLS)

    def ok(self, method, path, body=None, **params):
        sent = {"content": body} if isinstance(body, bytes | str) else {"json": body}
        response = self.request(method, f"/v1{path}", params=params, **sent)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def all(self, path, **params):
        items = []
        while True:
            page = self.ok("GET", path, **params)
            items += page["items"]
            if page["next"] is None:
                return items
            params = {"limit": 10_000} | params | {"cursor": page["next"]}

    def table(self, path, **params):
        """The rows of its CSV."""
        response = self.get(f"/v1{path}", params=params | {"format": "csv"})
        assert response.headers["content-type"].startswith("text/csv"), response.text
        return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))

    def with_key(self, role, **grant):
        key = self.ok("POST", "/keys", {"name": f"a {role} key", "role": role} | grant)
        client = Client(self.base_url, key["key"])
        client.key = key
        return client

    def stream(self, regions=None, coordinates=None, **config):
        """A new stream on the data clock, on a new map if there are regions."""
        name = unique("stream")
        if regions is not None:
            body = {"regions": regions} if isinstance(regions, list) else regions
            self.ok(
                "PUT",
                f"/maps/{name}",
                body,
                **({"coordinates": coordinates} if coordinates else {}),
            )
            config = {"kind": "counts", "map": name} | config
        else:
            config = {"kind": "events", "coordinates": coordinates} | config
        self.ok("PUT", f"/streams/{name}", {"clock": "data"} | config)
        return Stream(self, name, config["kind"])


class Stream:
    def __init__(self, client, name, kind):
        self.client, self.name, self.kind = client, name, kind
        self.path = f"/streams/{name}"

    def post(self, rows, **params):
        return self.client.ok("POST", f"{self.path}/{self.kind}", rows, **params)

    def questions(self, data, query="", **params):
        """Those that refuse it: by code, the cases under each answer's query."""
        path = f"/v1{self.path}/{self.kind}?{urlencode(params, doseq=True)}&{query}"
        answer = self.client.post(path, content=data)
        assert answer.status_code == 422, answer.text
        found = answer.json()["questions"]
        return {q["code"]: {a["query"]: a["cases"] for a in q["answers"]} for q in found}

    def monitor(self, config, name="m"):
        return self.client.ok("PUT", f"{self.path}/monitors/{name}", config)

    def settled(self, name="m"):
        """The monitor, once it has caught up."""
        version = self.client.ok("GET", self.path)["version"]

        def caught_up():
            found = self.client.ok("GET", f"{self.path}/monitors/{name}", wait=version)
            return found["version"] >= version and found["status"] != "calibrating" and found

        found = eventually(caught_up, 400)
        assert found["status"] != "failed", found["reason"]
        return found

    def timeline(self, name="m"):
        self.settled(name)
        return self.client.all(f"{self.path}/monitors/{name}/timeline")

    def alarms(self, name="m", **params):
        self.settled(name)
        return self.client.all("/alarms", stream=self.name, monitor=name, **params)

    def subscribe(self, receiver, **options):
        body = {"url": receiver.url, "streams": [self.name]} | options
        webhook = self.client.ok("POST", "/webhooks", body)
        receiver.secret = webhook["secret"]
        return webhook


def sql(server, query, **values):
    """A look behind the API, for what it does not show."""
    database = Database(server.database_url)
    try:
        with database.write() as connection:
            result = connection.execute(text(query), values)
            return [tuple(row) for row in result] if result.returns_rows else None
    finally:
        database.close()


def standing(alarms):
    """What rule 1 promises of alarms: all but their identity and the retracted ones."""
    keys = (
        "first_step",
        "last_step",
        "regions",
        "summary",
        "state",
        "cluster",
        "peak",
        "rarity_days",
    )
    found = [{key: a[key] for key in keys} for a in alarms if a["state"] != "retracted"]
    return sorted(found, key=lambda alarm: [alarm[key] for key in keys[:4]])


class Server:
    """`epivigia serve` on a free loopback port. Even if `forked`, its children start afresh."""

    def __init__(self, folder, *arguments, forked=False, program=None, **settings):
        self.folder, self.program = Path(folder), program or EPIVIGIA
        self.log = self.folder.with_suffix(".log")
        self.database_url = f"sqlite:///{self.folder / 'epivigia.db'}"
        self.redis_url = f"unix://{self.folder / 'redis.sock'}"
        self.arguments, self.forked = arguments, forked
        self.settings = {"admin_key": KEY, "webhook_allow": "127.0.0.1/32"} | settings

    def __enter__(self):
        command = [
            self.program,
            "serve",
            "--data",
            str(self.folder),
            "--port",
            "0",
            *self.arguments,
        ]
        variables, output = environment(**self.settings), self.log.with_suffix(".out")
        with output.open("w") as out, self.log.open("a") as log:
            if self.forked:
                self.process = Fork(command, output, variables, errors=self.log)
            else:
                self.process = subprocess.Popen(command, env=variables, stdout=out, stderr=log)
        try:
            eventually(lambda: "\n" in output.read_text() or self.process.poll() is not None, 400)
            found = re.search(r"http://\S+", output.read_text().partition("\n")[0])
            assert found, self.log.read_text()
            self.url = found[0]
            key = self.settings["admin_key"] or (self.folder / "admin.key").read_text().strip()
            self.client = Client(self.url, key)
            eventually(lambda: self.client.get("/readyz").is_success)
        except BaseException:
            self.process.terminate()
            raise
        return self

    def __exit__(self, *_):
        self.client.close()
        self.process.terminate()
        self.process.wait(30)

    def children(self, word=""):
        found = psutil.Process(self.process.pid).children()
        return [child for child in found if is_running(child) and word in _command(child)]


def _command(process):
    try:
        return " ".join(os.path.basename(word) for word in process.cmdline())  # noqa: PTH119
    except psutil.Error:
        return ""


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def finished(client, analysis):
    path = f"/analyses/{analysis['id']}"
    found = eventually(
        lambda: (a := client.ok("GET", path, wait=1))["status"] != "running" and a, 300
    )
    if found["status"] == "done":
        checked_result(found["config"]["kind"], found["result"])
    return found
