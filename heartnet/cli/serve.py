"""The `serve` command, which starts the web app."""

import logging
import threading
import webbrowser
from argparse import Namespace
from typing import Any

from heartnet.cli import NOTICE
from heartnet.cli.inputs import reading_of
from heartnet.core.errors import UsageError
from heartnet.core.terminal import log
from heartnet.findings.api import load_murmur_model
from heartnet.models.pipeline import load

_HOST, _USUAL_PORT = "127.0.0.1", 8765
_SPARE_PORTS = range(20_000, 30_000)


def serve(options: Namespace) -> None:
    """Run `heartnet serve` with the parsed `options`."""
    try:
        import waitress  # noqa: F401 - so that a missing package is reported before any work

        from heartnet.app.folder import Folder
        from heartnet.app.predictor import Predictor
        from heartnet.app.routes import create_app
    except ModuleNotFoundError as error:
        raise UsageError(f'the web app needs {error.name}; in a clone, run: pip install ".[app]"') from None
    folder = Folder(options.folder, *reading_of(options))
    model = load(options.model) if options.model else load_murmur_model()
    if model.patient_columns is not None or not model.task.probabilistic:
        raise UsageError(f"{options.model}: the web app shows the classes of single recordings; use heartnet predict")
    predictor = Predictor(folder, model)
    server = _server_for(create_app(predictor, options.blind), options.port, folder.id)
    address = f"http://{_HOST}:{server.effective_port}/"
    print(address, flush=True)
    log.info("Serving %d recordings in %s until Ctrl+C. %s", len(folder.recordings), folder.root, NOTICE)
    if not options.no_browser:
        # Some browsers' commands return only when they are closed.
        threading.Thread(target=webbrowser.open_new_tab, args=[address], daemon=True).start()
    try:
        server.run()
    finally:
        predictor.close()


def _server_for(app: Any, port: int | None, folder_id: str) -> Any:
    """Create a server on `port`. For None, prefer the default port; for 0, or if that is in use, take a free one."""
    from waitress import create_server

    if port is not None and not 0 <= port < 2**16:
        raise UsageError(f"--port must be 0 to 65535, not {port}")
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    limit = app.config["MAX_CONTENT_LENGTH"] + 1
    # A browser keeps unsaved work by address, so a folder should get the same port after a restart.
    own = _SPARE_PORTS[int(folder_id, 16) % len(_SPARE_PORTS)]
    for choice in [port] if port else [own, 0] if port == 0 else [_USUAL_PORT, own, 0]:
        try:
            return create_server(app, host=_HOST, port=choice, max_request_body_size=limit)
        except OSError as error:
            cause = error.strerror
    raise UsageError(f"port {choice} cannot be used ({cause}); choose another --port")
