"""What a mail server's refusal means: a retry, or the end of a message for its recipient."""

import re

from aiosmtplib import SMTPResponseException

from app.notify.channel import Outcome

_ENHANCED = re.compile(r"#?([45]\.[0-9]{1,3}\.[0-9]{1,3})\b", re.ASCII)
"""RFC 3463's status code, which RFC 2034 puts at the start of the text."""
_OF_MAILBOX = re.compile(r"5\.1\.([1-46]|10)")
_OF_SENDER = re.compile(r"5\.1\.[78]")
_OF_SESSION = {500, 502, 503, 504, 521, 530, 534, 535, 538}
"""Commands out of place, and logins (RFC 4954, section 6)."""
_NAMES_US = re.compile(r"sender|send.?as|sending|submission|relay|\bauth|helo|ehlo|client", re.I)
_ADDRESSES = re.compile(r"\S+@\S+")


def codes(reply: SMTPResponseException) -> str:
    return f"SMTP {reply.code} {_enhanced(reply)}".rstrip()


def to_recipient(reply: SMTPResponseException) -> Outcome:
    """Servers put off their objections to the client, its login or its sender until RCPT. Those
    end when the set-up is mended, so a refusal by policy (5.7) is never final here."""
    enhanced = _enhanced(reply)
    is_too_many = reply.code == 552 and not enhanced.startswith("5.2.")  # RFC 5321, 4.5.3.1.10
    if reply.code < 500 or is_too_many:
        return Outcome("pending", f"{codes(reply)}: the mail server put the address off")
    if _concerns_us(reply) or enhanced.startswith("5.7."):
        return Outcome("pending", f"{codes(reply)}: the mail server does not let epivigia send")
    return Outcome("failed", f"{codes(reply)}: the mail server refused the address")


def to_data(reply: SMTPResponseException, is_shared: bool) -> Outcome:
    """One reply covers all recipients, and may be owed to any one of them."""
    is_final = reply.code >= 500 and not (is_shared or _concerns_us(reply))
    text = f"{codes(reply)}: the mail server did not take the message"
    return Outcome("failed" if is_final else "pending", text)


def _enhanced(reply: SMTPResponseException) -> str:
    return found[1] if (found := _ENHANCED.match(reply.message)) else ""


def _concerns_us(reply: SMTPResponseException) -> bool:
    """The words count too, since many servers give no enhanced code, or a vague one."""
    if _OF_MAILBOX.fullmatch(enhanced := _enhanced(reply)):
        return False
    words = _ADDRESSES.sub("", reply.message)
    return bool(reply.code in _OF_SESSION or _OF_SENDER.match(enhanced) or _NAMES_US.search(words))
