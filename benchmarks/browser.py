"""`heartnet serve` and headless Chromium, for the web app's benchmarks. `CHROMIUM` may name the browser."""

import os
import shutil
import subprocess
import threading
from contextlib import contextmanager, suppress

import psutil
from common import HEARTNET
from playwright.sync_api import sync_playwright


class Server:
    def __init__(self, folder, *options):
        self.command, self.peak_gb = [*HEARTNET, "serve", str(folder), "--port", "0", "--no-browser", *options], 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        self.process = psutil.Popen(self.command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, encoding="utf-8")
        threading.Thread(target=self._watch, args=[self.process], daemon=True).start()
        self.address = self.process.stdout.readline().strip()

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def _watch(self, process):
        with suppress(psutil.Error):
            while not threading.Event().wait(0.05):
                self.peak_gb = max(self.peak_gb, process.memory_info().rss / 1e9)


@contextmanager
def opened(address, microphone=None):
    """Yield a tab at `address`. Whenever it starts to record, it hears what the WAV file `microphone` then holds."""
    arguments = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    if microphone:
        arguments += ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]
        arguments.append(f"--use-file-for-fake-audio-capture={microphone}")
    with sync_playwright() as driver:
        chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
        page = driver.chromium.launch(executable_path=chromium, args=arguments).new_page(
            viewport={"width": 1366, "height": 768}
        )
        page.set_default_timeout(120_000)
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(address)
        page.wait_for_selector("#count:has-text('labelled')")
        yield page
