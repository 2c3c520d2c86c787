"""Fetch the public sets from PhysioNet, verified against its published checksum lists."""

import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from multiprocessing.pool import ThreadPool
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import requests
from requests.adapters import HTTPAdapter, Retry

from heartnet.core.errors import DataError, unknown_choice
from heartnet.core.files import PathLike, data_folder, hash_file, replacing
from heartnet.core.locks import locked
from heartnet.core.terminal import log, track

CHECKSUMS = "SHA256SUMS.txt"
_MAX_UNPACKED_BYTES = 5 * 10**9
_TIMEOUT_SECONDS, _CONNECTIONS, _CHUNK_BYTES = 30, 4, 1 << 16
_PASSING_FAULTS = (408, 429, 500, 502, 503, 504)


@dataclass(frozen=True)
class PublicSet:
    """Where a dataset is published, which of its files are needed, and its terms."""

    url: str
    wanted: Callable[[str], bool]
    required: tuple[str, ...]
    by_hand: str
    terms: str
    citation: str
    reported: dict[str, str] = field(default_factory=dict)  # checksums from others, for files that the list may lack


SETS = {
    "physionet2016": PublicSet(
        "https://physionet.org/files/challenge-2016/1.0.0/",
        lambda name: name in ("training.zip", "annotations.zip"),
        ("training.zip", "annotations.zip"),
        "training.zip and annotations.zip, and unpack both",
        "Open, with attribution; see https://physionet.org/content/challenge-2016/1.0.0/",
        "Liu et al. (2016), An open access database for the evaluation of heart sound algorithms, "
        "Physiological Measurement 37.",
        {
            "training.zip": "e750fbfd0ca60288f44eb45e4065b356defb821f249baa28b8cb02b576ae6dcb",
            "annotations.zip": "142e265049e33136f9d9da6886a88f0a2401be674988aa6a6cfaef7ff55a1f0b",
        },
    ),
    "circor": PublicSet(
        "https://physionet.org/files/circor-heart-sound/1.0.3/",
        lambda name: name.startswith(("training_data", "LICENSE")) and not re.search(r"/.*\.(hea|txt)$", name),
        ("training_data.csv",),
        "training_data.csv and the training_data folder, and put both",
        "Open Data Commons Attribution License (ODC-By); see https://physionet.org/content/circor-heart-sound/1.0.3/",
        "Oliveira et al. (2022), The CirCor DigiScope Dataset: From Murmur Detection to Murmur Classification.",
    ),
}


def download(
    name: str, out: PathLike | None = None, url: str | None = None, retries: int = 3, overwrite: bool = False
) -> Path:
    """Download the dataset `name` into `out`, from PhysioNet or the mirror at `url`, and return the folder.

    An interrupted download resumes. Files that were changed here are kept and named, unless `overwrite` is set.
    """
    if name not in SETS:
        raise unknown_choice("dataset to download", name, SETS)
    public = SETS[name]
    folder = data_folder() / name if out is None else Path(out)
    url = (url or public.url).rstrip("/") + "/"
    advice = f"To do it by hand: from {public.url} fetch {public.by_hand} in {folder}"

    with locked(folder / ".download.lock", f"the download to {folder}"), _Downloader(url, retries, advice) as site:
        listed = re.findall(r"(?m)^([0-9a-fA-F]{64})[ \t]+\*?(?:\./)?(.*\S)", site.ask(CHECKSUMS).text)
        files = {file: checksum.lower() for checksum, file in listed if public.wanted(file)}
        for file in [*public.required, *files]:
            if not (file in files or file in public.reported) or not _is_inside(file):
                fault = "lists the unsafe path" if file in files else "does not list"
                raise DataError(f"{url}{CHECKSUMS} {fault} {file}. {advice}")

        def fetch(file: str) -> None:
            target, checksum = folder / file, files.get(file) or public.reported[file]
            if not (target.is_file() and (hash_file(target) == checksum or _is_kept(target, overwrite))):
                site.save(file, target, checksum, is_listed=file in files)

        needed = dict.fromkeys([*public.required, *files])
        with ThreadPool(_CONNECTIONS) as pool:  # unlike an executor, it does not hold up Ctrl+C
            for _ in track(pool.imap(fetch, needed), f"downloading {name}", len(needed)):
                pass
        for file in (file for file in public.required if file.endswith(".zip")):
            log.info("unpacking %s", file)
            extract(folder / file, folder / Path(file).stem, overwrite)
    return folder


def extract(archive: Path, target: Path, overwrite: bool = False) -> None:
    """Unpack a zip `archive` wholly or not at all. Refuses paths that leave `target`, and absurd sizes."""
    try:
        with zipfile.ZipFile(archive) as bundle:
            members = [member for member in bundle.infolist() if not member.is_dir()]
            for member in members:
                if not _is_inside(member.filename):
                    raise DataError(f"{archive}: holds the unsafe path {member.filename}; nothing was unpacked")
            if sum(member.file_size for member in members) > _MAX_UNPACKED_BYTES:
                raise DataError(f"{archive}: unpacks to over {_MAX_UNPACKED_BYTES // 10**9} GB; nothing was unpacked")
            with replacing(target) as scratch:
                scratch.mkdir()
                for member in members:
                    own = target / member.filename
                    if not (own.is_file() and (zlib.crc32(own.read_bytes()) == member.CRC or _is_kept(own, overwrite))):
                        bundle.extract(member, scratch)
    except (zipfile.BadZipFile, zlib.error) as error:
        raise DataError(f"{archive}: not a whole zip archive ({error})") from None


class _Downloader(requests.Session):
    """Fetches the files below `url`. It asks again after a passing fault, and waits as long as the server says."""

    def __init__(self, url: str, retries: int, advice: str) -> None:
        super().__init__()
        self.url, self.retries, self.advice, self.closed = url, max(retries, 0), advice, False
        retry = Retry(self.retries, backoff_factor=1, status_forcelist=_PASSING_FAULTS, raise_on_status=False)
        for scheme in "http://", "https://":
            self.mount(scheme, HTTPAdapter(max_retries=retry))

    def ask(self, file: str, start: int | None = None) -> requests.Response:
        """Get `file`: whole, or as a stream from the byte `start` on, if the server can do that."""
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
        url = self.url + quote(file)
        try:
            response = self.get(url, headers=headers, stream=start is not None, timeout=_TIMEOUT_SECONDS)
            if not (start and response.status_code == requests.codes.range_not_satisfiable):
                response.raise_for_status()
                return response
        except requests.RequestException as error:
            cause = "no connection" if error.response is None else f"HTTP {error.response.status_code}"
            raise DataError(f"{url}: cannot be fetched ({cause}). {self.advice}") from None
        response.close()
        return self.ask(file, 0)

    def save(self, file: str, target: Path, checksum: str, is_listed: bool) -> None:
        """Download `file` to `target`, from where an earlier try broke off. Only a listed `checksum` is binding."""
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name}.partial")
        for _ in range(self.retries + 1):
            start = partial.stat().st_size if partial.exists() else 0
            try:
                self._append(file, partial, start)
            except requests.RequestException:
                failure = "the connection broke off; repeat the command to go on from there"
                continue
            if (matches := hash_file(partial) == checksum) or not (is_listed or start):
                if not matches:
                    log.warning("%s is not in %s, so it is checked only by the archive's own CRCs", file, CHECKSUMS)
                partial.replace(target)
                return
            partial.unlink()
            failure = "does not match its published checksum, and was discarded"
        raise DataError(f"{self.url}{file}: {failure}. {self.advice}")

    def close(self) -> None:
        self.closed = True
        super().close()

    def _append(self, file: str, path: Path, start: int) -> None:
        with self.ask(file, start) as response:
            count = int(response.headers.get("content-length", 0)) // _CHUNK_BYTES + 1
            chunks = response.iter_content(_CHUNK_BYTES)
            with path.open("ab" if response.status_code == requests.codes.partial_content else "wb") as saved:
                for chunk in track(chunks, f"{file} (64 kB parts)", count) if count > 64 else chunks:
                    if self.closed:  # by Ctrl+C, or by another file's failure
                        raise DataError(f"{file}: stopped")
                    saved.write(chunk)


def _is_kept(path: Path, overwrite: bool) -> bool:
    """Whether to keep the file at `path`, which differs from the published one. An archive is a broken download."""
    kept = not overwrite and path.stat().st_size > 0 and path.suffix != ".zip"
    if kept:
        log.warning("%s is kept, as it was changed or damaged here; --overwrite restores the published file", path)
    return kept


def _is_inside(name: str) -> bool:
    return not (PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts or "\\" in name or ":" in name)
