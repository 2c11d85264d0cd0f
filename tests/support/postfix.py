"""An instance of Debian's Postfix on loopback. It has no SMTP client, so it can relay nowhere."""

import email
import email.policy
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support.cluster import Process, free_port
from tests.support.mailbox import PASSWORD, USER

MASTER, SASLPASSWD = Path("/usr/lib/postfix/sbin/master"), Path("/usr/sbin/saslpasswd2")

MAIN = """\
compatibility_level = 3.6
queue_directory = {folder}/queue
data_directory = {folder}/data
maillog_file = /dev/stdout
myhostname = mail.example.org
inet_interfaces = 127.0.0.1
inet_protocols = ipv4
mydestination =
mynetworks =
alias_maps =
default_transport = error
relay_transport = error
virtual_mailbox_domains = example.org
virtual_mailbox_base = {folder}/boxes
virtual_mailbox_maps = inline:{{{boxes}}}
virtual_uid_maps = static:65534
virtual_gid_maps = static:65534
smtpd_peername_lookup = no
smtpd_tls_cert_file = {folder}/certificate
smtpd_tls_key_file = {folder}/key
smtpd_tls_security_level = encrypt
smtpd_tls_received_header = yes
smtpd_sasl_auth_enable = yes
smtpd_sasl_authenticated_header = yes
smtpd_sasl_local_domain = example.org
cyrus_sasl_config_path = {folder}/config/sasl
smtpd_helo_restrictions = reject_invalid_helo_hostname, reject_non_fqdn_helo_hostname
smtpd_reject_unlisted_sender = yes
smtpd_relay_restrictions = permit_sasl_authenticated, reject
"""
SERVICES = """\
127.0.0.1:{port} inet n - n - - smtpd
127.0.0.1:{slow_port} inet n - n - - smtpd -o smtpd_end_of_data_restrictions=sleep,{seconds}
cleanup unix n - n - 0 cleanup
qmgr unix n - n 300 1 qmgr
tlsmgr unix - - n 1000? 1 tlsmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
proxymap unix - - n - - proxymap
anvil unix - - n - 1 anvil
error unix - - n - - error
virtual unix - n n - - virtual
postlog unix-dgram n - n - 1 postlogd
"""


class Postfix(Process):
    """It demands STARTTLS, a login and a full greeting, and knows `names` at example.org. On its
    `slow_port` it takes `seconds` to accept each message."""

    def __init__(self, names, seconds):
        if not (MASTER.exists() and SASLPASSWD.exists()):
            missing = "postfix or sasl2-bin is not installed"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)
        if os.geteuid():
            pytest.skip("only root can start Postfix")
        self.folder = folder = Path(tempfile.mkdtemp(prefix="epivigia-postfix-"))
        self.port, self.slow_port = free_port(), free_port()
        folder.chmod(0o755)
        for name in ("queue", "boxes", "config", "config/sasl"):
            (folder / name).mkdir()
        os.chown(folder / "boxes", 65534, 65534)
        boxes = ", ".join(f"{name}@example.org={name}/" for name in names)
        (config := folder / "config").joinpath("main.cf").write_text(
            MAIN.format(folder=folder, boxes=boxes)
        )
        (config / "master.cf").write_text(SERVICES.format(**vars(self), seconds=seconds))
        self.certificate = folder / "certificate"  # self-signed for a bare name, as Debian's is
        making = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=host -keyout key -out"
        subprocess.run([*making.split(), self.certificate], cwd=folder, check=True)
        logins = folder / "logins"
        (config / "sasl/smtpd.conf").write_text(f"sasldb_path: {logins}\nmech_list: PLAIN LOGIN\n")
        adding = [SASLPASSWD, "-p", "-c", "-f", logins, "-u", "example.org", USER]
        subprocess.run(adding, input=PASSWORD, text=True, check=True)
        shutil.chown(logins, "postfix")
        subprocess.run(["/usr/sbin/postfix", "-c", config, "check"], check=True)  # makes its queue
        super().__init__([MASTER, "-c", config, "-s"], folder / "log")

    def is_ready(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.slow_port)) == 0

    def __enter__(self):
        return self.start().wait()

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def messages(self, name):
        paths = (self.folder / "boxes" / name).glob("new/*")
        return [
            email.message_from_bytes(p.read_bytes(), policy=email.policy.default) for p in paths
        ]
