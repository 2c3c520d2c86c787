"""Only this machine's own page may use the server."""

import re

from flask import Response, abort, request

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")  # any port, as a tunnel may change it
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def refuse_strangers() -> None:
    """Another site's page can send requests here, or point its own name at this address."""
    host = request.headers.get("Host", "").lower()
    if not _LOOPBACK.fullmatch(host):
        abort(403, "this server answers only to 127.0.0.1 and localhost")
    foreign_origin = request.headers.get("Origin", f"http://{host}") != f"http://{host}"
    foreign_site = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    if foreign_origin or (foreign_site and request.path != "/"):
        abort(403, "this server answers only its own page")


def confine(response: Response) -> Response:
    """Tell the browser to load nothing from elsewhere, and to show the `response` to no other site."""
    response.headers.update(_HEADERS)
    return response
