"""Fetch the public sets from PhysioNet, verified against its published checksum lists."""

import re
import stat
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import quote

from heartnet.core.errors import DataError, unknown_choice
from heartnet.core.files import PathLike, data_folder, replacing
from heartnet.core.terminal import log, track

CHECKSUMS = "SHA256SUMS.txt"
_MAX_UNPACKED_BYTES = 5 * 10**9
_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class PublicSet:
    """Where a dataset is published, which of its files are needed, and its terms."""

    url: str
    wanted: Callable[[str], bool]
    required: tuple[str, ...]
    by_hand: str
    terms: str
    citation: str


SETS = {
    "physionet2016": PublicSet(
        "https://physionet.org/files/challenge-2016/1.0.0/",
        lambda name: name in ("training.zip", "annotations.zip"),
        ("training.zip", "annotations.zip"),
        "training.zip and annotations.zip, and unpack both",
        "Open, with attribution; see https://physionet.org/content/challenge-2016/1.0.0/",
        "Liu et al. (2016), An open access database for the evaluation of heart sound algorithms, "
        "Physiological Measurement 37.",
    ),
    "circor": PublicSet(
        "https://physionet.org/files/circor-heart-sound/1.0.3/",
        lambda name: name.startswith(("training_data", "LICENSE")),
        ("training_data.csv",),
        "training_data.csv and the training_data folder, and put both",
        "Open Data Commons Attribution License (ODC-By); see https://physionet.org/content/circor-heart-sound/1.0.3/",
        "Oliveira et al. (2022), The CirCor DigiScope Dataset: From Murmur Detection to Murmur Classification.",
    ),
}


def download(name: str, out: PathLike | None = None, url: str | None = None, retries: int = 3) -> Path:
    """Files that are already there and verify are kept, so an interrupted download continues. `url` names a mirror."""
    if name not in SETS:
        raise unknown_choice("dataset to download", name, SETS)
    public = SETS[name]
    folder = data_folder() / name if out is None else Path(out)
    url = (url or public.url).rstrip("/") + "/"
    advice = f"To do it by hand: from {public.url} fetch {public.by_hand} in {folder}"

    def fetch(file: str, checksum: str | None) -> None:
        _fetch(url, folder, file, checksum, retries, advice)

    (folder / CHECKSUMS).unlink(missing_ok=True)  # it has no checksum of its own, so an old copy proves nothing
    fetch(CHECKSUMS, None)
    listed = _read_checksums(folder / CHECKSUMS)
    files = {file: checksum for file, checksum in listed.items() if public.wanted(file)}
    for file in [*public.required, *files]:
        if file not in files or not _is_inside(file):
            raise DataError(
                f"{url}{CHECKSUMS} {'lists the unsafe path' if file in files else 'does not list'} {file}. {advice}"
            )
    with ThreadPoolExecutor(4) as pool:
        for _ in track(pool.map(fetch, files, files.values()), f"downloading {name}", len(files)):
            pass
    for file in (file for file in files if file.endswith(".zip")):
        log.info("unpacking %s", file)
        extract(folder / file, folder / Path(file).stem)
    return folder


def extract(archive: Path, target: Path) -> None:
    """All of it or nothing. Refuses links, paths that leave `target`, and archives that unpack to an absurd size."""
    try:
        with zipfile.ZipFile(archive) as bundle:
            members = [member for member in bundle.infolist() if not member.is_dir()]
            for member in members:
                if not _is_inside(member.filename) or stat.S_ISLNK(member.external_attr >> 16):
                    raise DataError(f"{archive}: holds the unsafe path {member.filename}; nothing was unpacked")
            if sum(member.file_size for member in members) > _MAX_UNPACKED_BYTES:
                raise DataError(f"{archive}: unpacks to over {_MAX_UNPACKED_BYTES // 10**9} GB; nothing was unpacked")
            with replacing(target) as scratch:
                scratch.mkdir()
                bundle.extractall(scratch, members)
    except zipfile.BadZipFile as error:
        raise DataError(f"{archive}: not a zip archive ({error})") from None


def _fetch(url: str, folder: Path, file: str, checksum: str | None, retries: int, advice: str) -> None:
    import pooch
    import requests

    pooch.get_logger().setLevel("WARNING")
    fetcher = pooch.Pooch(folder, url, {file: checksum}, {file: url + quote(file)}, retry_if_failed=retries)
    try:
        fetcher.fetch(file, downloader=_save)
    except requests.RequestException as error:
        cause = f"HTTP {error.response.status_code}" if error.response is not None else "no connection"
        raise DataError(f"{url}{file}: cannot be fetched ({cause}). {advice}") from None
    except ValueError:
        raise DataError(f"{url}{file}: does not match its published checksum, and was discarded. {advice}") from None


def _save(url: str, path: str, _: object) -> None:
    import requests

    with requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS) as response, Path(path).open("wb") as file:
        response.raise_for_status()
        megabytes = int(response.headers.get("content-length", 0)) >> 20
        chunks = response.iter_content(1 << 20)
        file.writelines(track(chunks, f"{url.rsplit('/', 1)[-1]} (MB)", megabytes + 1) if megabytes > 4 else chunks)


def _read_checksums(path: Path) -> dict[str, str]:
    lines = (
        re.fullmatch(r"([0-9a-fA-F]{64})\s+\*?(?:\./)?(.+)", line)
        for line in path.read_text(errors="replace").splitlines()
    )
    return {line[2].strip(): line[1].lower() for line in lines if line}


def _is_inside(name: str) -> bool:
    return not (PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts or "\\" in name or ":" in name)
