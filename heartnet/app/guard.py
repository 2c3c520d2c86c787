"""Accept requests only from the web app itself, on this machine."""

import re

from flask import Response, abort, request

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")  # any port, as a tunnel may change it
_POLICY = "default-src 'self'; script-src 'self' blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
# A report holds its own styles, images and sounds, and runs no script.
REPORT_POLICY = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
_HEADERS = {
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def refuse_strangers(folder_id: str) -> None:
    """Refuse other origins and host names: a website can send requests here, or point its name at this address.

    Also refuse a tab that was opened while this address served another folder than the one with this `folder_id`.
    """
    host = request.headers.get("Host", "").lower()
    if not _LOOPBACK.fullmatch(host):
        abort(403, "this server accepts requests only for 127.0.0.1 and localhost")
    foreign_origin = request.headers.get("Origin", f"http://{host}") != f"http://{host}"
    foreign_site = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    if foreign_origin or (foreign_site and request.path != "/"):
        abort(403, "this server accepts requests only from its own web app")
    if request.headers.get("X-Heartnet-Folder", folder_id) != folder_id:
        abort(412, "this address now serves another folder; serve this tab's folder again, or reload")


def confine(response: Response) -> Response:
    """Tell the browser to load nothing from elsewhere, and to show the `response` to no other website."""
    response.headers.update(_HEADERS)
    response.headers.setdefault("Content-Security-Policy", _POLICY)
    return response
