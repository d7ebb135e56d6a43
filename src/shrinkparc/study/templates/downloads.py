"""Fetches published files, once, into a cache.

Downloads go into shrinkparc's cache. TemplateFlow's is only ever read: its client fills an empty cache with a skeleton
of all templates, and would not see them, for fMRIPrep either, if we had put a file there first.
templateflow.md5 has checksums from TemplateFlow's repositories.
"""

import hashlib
import io
import os
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlsplit

from shrinkparc.errors import StudyError
from shrinkparc.store.atomic import writing

TEMPLATEFLOW = "https://templateflow.s3.amazonaws.com"
TIMEOUT_S = 20
MAX_BYTES = 300 * 2**20
CHUNK_BYTES = 2**16
NOT_THE_FILE = "it came cut short, or as a web page"


@dataclass(frozen=True)
class File:
    """A published file, and its place in shrinkparc's cache."""

    url: str
    path: Path
    md5: str | None = None  # of what the URL gives
    member: str | None = None  # the file's name within an archive
    second_url: str | None = None  # tried if the first fails
    shared_path: Path | None = None  # its place in TemplateFlow's cache

    @property
    def copies(self) -> list[Path]:
        """Where the caches have the file. TemplateFlow's has an empty file, or a broken link, for what it lacks."""
        places = [self.path, self.shared_path] if self.shared_path else [self.path]
        return [path for path in places if os.access(path, os.R_OK) and path.is_file() and path.stat().st_size > 0]

    @property
    def remedy(self) -> str:
        """The sentence that tells a user how to get the file by hand."""
        source = f"{self.url} or {self.second_url}" if self.second_url else self.url
        what = f"{self.member} from the archive {source}" if self.member else source
        return f"Download {what} and save it as {self.path}"

    def may_be(self, copy: Path) -> bool:
        """Tell whether a copy has the published checksum. Any copy passes where only its archive has one, or none."""
        return bool(self.member) or _has_checksum(copy.read_bytes(), self.md5)


def _has_checksum(content: bytes, md5: str | None) -> bool:
    return not md5 or hashlib.md5(content, usedforsecurity=False).hexdigest() == md5


def _cache_folder(name: str, variable: str) -> Path:
    """Return the folder that an environment variable names, or else ``name`` among the user's caches."""
    user_caches = os.getenv("XDG_CACHE_HOME") or "~/.cache"
    if sys.platform == "darwin":
        user_caches = "~/Library/Caches"
    return Path(os.getenv(variable) or f"{user_caches}/{name}").expanduser().absolute()


@cache
def _templateflow_checksums() -> dict[str, str]:
    """Return the MD5 of TemplateFlow's files, by their names."""
    lines = Path(__file__).with_name("templateflow.md5").read_text().splitlines()
    return {name: md5 for md5, name in map(str.split, lines)}


def templateflow(template: str, name: str) -> File:
    """Describe a file of TemplateFlow. ``name`` is what follows tpl-<template>_ in the file's name."""
    folder = f"tpl-{template}"
    file_name = f"{folder}_{name}"
    return File(
        url=f"{TEMPLATEFLOW}/{folder}/{file_name}",
        path=_cache_folder("shrinkparc", "SHRINKPARC_CACHE") / folder / file_name,
        md5=_templateflow_checksums().get(file_name),
        shared_path=_cache_folder("templateflow", "TEMPLATEFLOW_HOME") / folder / file_name,
    )


def elsewhere(
    url: str,
    folder: str,
    *,
    name: str = "",
    member: str | None = None,
    md5: str | None = None,
    second_url: str | None = None,
) -> File:
    """Describe a file from any other source, to be kept in ``folder`` of shrinkparc's cache.

    It is saved as ``name``, or else under the name of the archive's ``member``, or else under that in the URL.
    """
    file_name = name or member or url.rpartition("/")[2]
    return File(url, _cache_folder("shrinkparc", "SHRINKPARC_CACHE") / folder / file_name, md5, member, second_url)


def fetch(file: File) -> None:
    """Download a file into the cache, whole or not at all. If that fails, tell the user what to put where.

    `pooch.retrieve` is not used: it would keep whole archives, and leave files that only their owner can read, in a
    cache that a lab may share.
    """
    import tarfile
    import zipfile

    causes = []
    for url in filter(None, [file.url, file.second_url]):
        source = _mirrored(url)
        print(f"Downloading {file.path.name} from {_server_of(source)}", file=sys.stderr, flush=True)
        try:
            content = _download(source)
            if not _has_checksum(content, file.md5):
                raise ValueError("its checksum is not the published one")
            if file.member:
                content = _read_member(content, file.member)
            with writing(file.path) as partial:
                partial.write_bytes(content)
            return
        except (OSError, ValueError, KeyError, EOFError, tarfile.TarError, zipfile.BadZipFile) as error:
            causes.append(str(error))
    raise StudyError(f"{file.path.name} could not be fetched ({'; '.join(dict.fromkeys(causes))}). {file.remedy}")


def _server_of(url: str) -> str:
    """Return a URL's host, without the password that a mirror's may hold. A file:// URL has none."""
    return urlsplit(url).hostname or "the mirror"


def _mirrored(url: str) -> str:
    """Move a URL to SHRINKPARC_MIRROR, if that is set: a site's own server, with each file under its host and path."""
    mirror = os.getenv("SHRINKPARC_MIRROR")
    return f"{mirror.rstrip('/')}/{url.partition('://')[2]}" if mirror else url


def _download(url: str) -> bytes:
    """Return what a URL gives. Refuse an empty answer, and a web page, such as a proxy's login, in the file's place."""
    over_http = url.lower().startswith(("http://", "https://"))
    content = _read_with_pooch(url) if over_http else _read_with_urllib(url)
    starts_like_html = content.lstrip()[:5].lower() in (b"<html", b"<!doc")
    is_gifti = b"GIFTI" in content[:200]  # which may start with a DOCTYPE too
    if not content or (starts_like_html and not is_gifti):
        raise ValueError(NOT_THE_FILE)
    return content


def _read_with_pooch(url: str) -> bytes:
    """Read a URL over HTTP or HTTPS.

    pooch trusts only certifi's authorities. A site that inspects its traffic has added its own to the system's, which
    urllib trusts, so urllib gets a second try. Both verify the certificate.
    """
    import pooch
    from requests import Response
    from requests.exceptions import ChunkedEncodingError, SSLError

    received = _Receiver()

    def on_response(response: Response, **_: object) -> None:
        response.raw.headers.pop("Content-Encoding", None)  # or requests would unpack a .nii.gz that is declared so
        if not response.is_redirect and response.ok:
            received.expect(response.headers.get("Content-Length"))

    download = pooch.HTTPDownloader(
        timeout=TIMEOUT_S, headers={"Accept-Encoding": "identity"}, hooks={"response": on_response}
    )
    try:
        with received:
            download(url, received, None)
            return received.getvalue()
    except ChunkedEncodingError:  # fewer bytes came than were announced
        raise ValueError(NOT_THE_FILE) from None
    except SSLError:
        return _read_with_urllib(url)


def _read_with_urllib(url: str) -> bytes:
    """Read a URL of any kind. pooch knows no file://, and its FTP knows no proxy and no port in a URL."""
    import http.client
    import shutil
    import urllib.request

    try:
        with urllib.request.build_opener().open(url, timeout=TIMEOUT_S) as answer, _Receiver() as received:
            announced = answer.headers.get("Content-Length")
            received.expect(announced)
            shutil.copyfileobj(answer, received, CHUNK_BYTES)
            content = received.getvalue()
    except http.client.HTTPException as error:  # from a proxy
        raise OSError(error) from None
    if announced and int(announced) != len(content):
        raise ValueError(NOT_THE_FILE)
    return content


class _Receiver(io.BytesIO):
    """Holds a download and shows its progress. It ends one that is larger than any atlas."""

    _bar: Any = None

    def expect(self, content_length: str | None) -> None:
        """Start the progress bar. In a log file it is redrawn less often than on a terminal."""
        from tqdm import tqdm

        total = int(content_length) if content_length else None
        seconds_between = 0.1 if sys.stderr.isatty() else 10
        self._bar = tqdm(total=total, unit="B", unit_scale=True, mininterval=seconds_between)

    def write(self, chunk: Any) -> int:
        if self.tell() + len(chunk) > MAX_BYTES:
            raise ValueError(NOT_THE_FILE)
        if self._bar is not None:
            self._bar.update(len(chunk))
        return super().write(chunk)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        super().close()


def _read_member(archive: bytes, name: str) -> bytes:
    """Return the file called ``name`` from any folder of a zip or tar archive, or raise KeyError.

    Only this one file is read, and no path of the archive is used.
    """
    import tarfile
    import zipfile

    if zipfile.is_zipfile(io.BytesIO(archive)):
        with zipfile.ZipFile(io.BytesIO(archive)) as zipped:
            paths = {PurePosixPath(path).name: path for path in zipped.namelist()}
            return zipped.read(paths[name])
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        entries = {PurePosixPath(entry.name).name: entry for entry in tar}
        member = tar.extractfile(entries[name])
        if member is None:  # it is a folder
            raise KeyError(name)
        return member.read()
