"""The page and its requests, for this machine's own browser only. Needs Flask."""

import logging
import secrets
import socket
from pathlib import Path
from typing import Any

import msgspec
from flask import Flask, Response, abort, request, send_from_directory
from werkzeug.exceptions import HTTPException
from werkzeug.serving import BaseWSGIServer, make_server

from jaxbeat.collection.corrections import AnyCorrection
from jaxbeat.errors import JaxbeatError, OptionError
from jaxbeat.io.export.names import printable
from jaxbeat.review import sound
from jaxbeat.review.entries import Entry
from jaxbeat.review.library import Conflict, Library

_LOOPBACK = "127.0.0.1"
_PAGE = Path(__file__).parent / "page"
# Stated, since Windows takes them from its registry, where scripts are often plain text.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Change(msgspec.Struct):
    """`revision` is that of the result which the page shows. Each `tab` has its own undo."""

    revision: str
    tab: str = ""
    correction: AnyCorrection | None = None


def listen(library: Library, about: dict[str, Any], port: int = 0) -> tuple[BaseWSGIServer, str]:
    """A server, ready to `serve_forever`, and the address to open. Port 0 is any free one."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise JaxbeatError(f"port {port} cannot be used: {cause}") from None
    with listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(18)
        logging.getLogger("werkzeug").setLevel(logging.ERROR)  # it would print each request
        app = make_app(library, about, token=token, port=port)
        server = make_server(_LOOPBACK, port, app, threaded=True, fd=listener.fileno())
    return server, f"http://{_LOOPBACK}:{port}/{token}/"


def make_app(library: Library, about: dict[str, Any], *, token: str, port: int) -> Flask:
    """Every address starts with the token. A cookie would also go to this machine's other ports."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = 1_000_000  # an hour of taps
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (_LOOPBACK, "localhost")}
    song = f"/{token}/songs/<int:number>"

    def entry(number: int) -> Entry:
        return library.entries[number] if number < len(library.entries) else abort(404)

    @app.before_request
    def admit() -> None:
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        # Browsers state the origin of everything but a plain read.
        origins = {f"http://{host}", *([None] if request.method in ("GET", "HEAD") else [])}
        given = request.path.split("/")[1].encode(errors="replace")
        if not (
            host in hosts and origin in origins and secrets.compare_digest(given, token.encode())
        ):
            abort(403, "Open the address that `jaxbeat review` printed when it started.")

    @app.get(f"/{token}/", defaults={"name": "index.html"})
    @app.get(f"/{token}/page/<name>")
    def page(name: str) -> Response:
        return send_from_directory(_PAGE, name, mimetype=_TYPES.get(Path(name).suffix))

    @app.get(f"/{token}/about")
    def settings() -> dict[str, Any]:
        return about | {"rate": sound.RATE, "bin": sound.BIN, "part": sound.PART}

    @app.get(f"/{token}/songs")
    def rows() -> dict[str, Any]:
        return library.rows(request.args.get("since", -1, type=int))

    @app.get(song)
    def details(number: int) -> dict[str, Any]:
        return library.song(entry(number), request.args.get("tab", ""))

    @app.post(f"{song}/<any(correct, undo, redo):action>")
    def change(number: int, action: str) -> dict[str, Any]:
        asked = msgspec.json.decode(request.get_data(), type=Change)
        if action != "correct":
            return library.undo(entry(number), asked.revision, asked.tab, redo=action == "redo")
        if asked.correction is None:
            raise OptionError("no correction was given")
        return library.correct(entry(number), asked.revision, asked.tab, asked.correction)

    @app.post(f"{song}/retry")
    def retry(number: int) -> dict[str, Any]:
        library.retry(entry(number))
        return {}

    @app.get(f"{song}/<any(samples, waveform):what>/<int:start>")
    def audio(number: int, what: str, start: int) -> Response:
        opened = library.sound(entry(number))
        content = opened.samples(start) if what == "samples" else opened.waveform(start)
        return Response(content, mimetype="application/octet-stream")

    @app.errorhandler(HTTPException)
    def refusal(error: HTTPException) -> Response:
        return Response(error.description, error.code, mimetype="text/plain")

    @app.errorhandler(JaxbeatError)
    @app.errorhandler(msgspec.DecodeError)
    def failure(error: Exception) -> Response:
        is_wrong = isinstance(error, OptionError | msgspec.DecodeError)
        status = 409 if isinstance(error, Conflict) else 400 if is_wrong else 500
        return Response(printable(str(error)), status, mimetype="text/plain")

    @app.after_request
    def guarded(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    return app
