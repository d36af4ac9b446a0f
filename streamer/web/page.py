"""The page as one HTML document. The live page and a report differ only in whether the data is inside."""

import base64
import hashlib
from importlib.resources import files
from string import Template

from streamer.output.views import View

# They become one module, in this order.
_SCRIPTS = (
    "text.js",
    "address.js",
    "views.js",
    "lists.js",
    "server.js",
    "report.js",
    "charts.js",
    "timeline.js",
    "rows.js",
    "leaderboard.js",
    "categories.js",
    "item.js",
    "compare.js",
    "diagnostics.js",
    "frontier.js",
    "matrix.js",
    "overview.js",
    "download.js",
    "main.js",
)
_LICENCES = ("LICENSE.chart.js", "LICENSE.kurkle-color")


def render_page(report: bytes | None = None, view: View | None = None) -> bytes:
    """`report` is the JSON that the page shows in place of asking a server. `view` holds unless the address has one."""
    style = _asset("page.css")
    library = _asset("vendor/chart.umd.min.js").rpartition("//# sourceMappingURL")[0]
    script = "\n".join(map(_asset, _SCRIPTS))
    # Even if a name did reach the page as markup, the browser would run and load nothing for it.
    policy = (
        f"default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; style-src {_hash(style)}; "
        f"script-src {_hash(library)} {_hash(script)}; connect-src '{'none' if report else 'self'}'"
    )
    page = Template(_asset("page.html")).substitute(
        policy=policy,
        style=style,
        view=view or "",
        licences="\n".join(_asset(f"vendor/{name}") for name in _LICENCES),
        library=library,
        script=script,
        # Without a single "<", no name can end the element or open a comment in it.
        report=(report or b"null").decode().replace("<", "\\u003c"),
    )
    return page.encode()


def _asset(name: str) -> str:
    return files("streamer.web").joinpath(f"assets/{name}").read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
