"""The one file of a multipart upload. It stays in memory, since it may name patients."""

import logging

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import File, FormParser, parse_options_header

from app.intake.problems import InputError

logging.getLogger("python_multipart").setLevel(logging.CRITICAL)  # it quotes what it cannot parse


def only_file(body: bytes, content_type: str) -> tuple[bytes, str]:
    """Its content and its name."""
    boundary = parse_options_header(content_type)[1].get(b"boundary")
    if not boundary or b"--" + boundary + b"--" not in body:
        raise InputError.single("the multipart upload has no boundary, or is cut short")
    one = "upload exactly one file, and give any options in the query"
    if body.count(b"--" + boundary) != 2:
        raise InputError.single(one)
    files: list[File] = []
    try:
        config = {"MAX_MEMORY_FILE_SIZE": len(body) + 1}
        parser = FormParser(
            "multipart/form-data", None, files.append, None, boundary, config=config
        )
        parser.write(body)
        parser.finalize()
    except (FormParserError, LookupError, ValueError):
        raise InputError.single("the multipart upload is not well formed") from None
    if not files:
        raise InputError.single(one)
    files[0].file_object.seek(0)
    return files[0].file_object.read(), (files[0].file_name or b"").decode(errors="replace")
