"""One HTML file that holds its own data, scripts and styles, and may reach nothing else."""

import base64
import hashlib
import posixpath
import re
from typing import Any

import orjson

from app.dashboard import STATIC

_IMPORT = re.compile(r'from "(\.\.?/[\w/-]+\.js)"')


def render(data: dict[str, Any]) -> str:
    """`data` is what `static/report.js` draws."""
    page = (STATIC / "index.html").read_text("utf-8")
    styles = re.findall(r'<link rel="stylesheet" href="dashboard/(.+?)">', page)
    libraries = re.findall(r'<script defer src="dashboard/(.+?)">', page)
    style = "\n".join((STATIC / name).read_text("utf-8") for name in styles)
    scripts = [(STATIC / name).read_text("utf-8") for name in libraries]
    # Modules at data: addresses cannot import by path, so an import map gives them names.
    imports = orjson.dumps({"imports": _modules("report.js", {})}).decode()
    start = 'import "report.js";'
    policy = (
        "default-src 'none'; img-src data:; base-uri 'none'; "
        f"style-src {_digest(style)}; "
        f"script-src data: {' '.join(map(_digest, [*scripts, imports, start]))}"
    )
    # With no "<" in it, no name or note can end the element.
    document = orjson.dumps(data).decode().replace("<", "\\u003c")
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>epivigia report</title><style>{style}</style></head>",
            "<body><main></main><noscript>This report needs JavaScript.</noscript>",
            f"<!--\n{_licences()}\n-->",
            f'<script type="application/json" id="data">{document}</script>',
            *(f"<script>{script}</script>" for script in scripts),
            f'<script type="importmap">{imports}</script>',
            f'<script type="module">{start}</script></body></html>',
        ]
    )


def _modules(name: str, found: dict[str, str]) -> dict[str, str]:
    """Each is named by its path within `static`."""
    source = (STATIC / name).read_text("utf-8")

    def resolved(path: str) -> str:
        return posixpath.normpath(posixpath.join(posixpath.dirname(name), path))

    named = _IMPORT.sub(lambda match: f'from "{resolved(match[1])}"', source).encode()
    found[name] = f"data:text/javascript;charset=utf-8;base64,{base64.b64encode(named).decode()}"
    for other in map(resolved, _IMPORT.findall(source)):
        if other not in found:
            _modules(other, found)
    return found


def _licences() -> str:
    files = sorted(STATIC.glob("vendor/*/LICENSE"))
    return "\n".join(f"{file.parent.name}\n\n{file.read_text('utf-8')}" for file in files)


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
