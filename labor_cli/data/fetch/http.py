"""Fetching one file: time-outs, retries, resuming, and verification before it gets its name."""

import hashlib
import ipaddress
import math
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import getproxies

import httpx

from labor_cli import files, progress
from labor_cli.data.read.sniff import is_web_page
from labor_cli.errors import InputError, LaborError
from labor_cli.units import format_bytes
from labor_cli.version import __version__

ATTEMPTS = 4
"""Attempts in a row that may fail without bringing the file further."""
PAUSE_SECONDS = 0.25
_TEMPORARY = (408, 425, 429, 500, 502, 503, 504)
_SCHEMES = ("http", "https", "socks5", "socks5h")


def _exempts(entry: str, url: httpx.URL) -> bool:
    """An entry of NO_PROXY is `*`, an address or a range of them, or a domain; perhaps with a port."""
    with suppress(ValueError):
        network = ipaddress.ip_network(re.sub(r"\[(.*)\](?!:)", r"\1", entry), strict=False)
        return ipaddress.ip_address(url.host) in network
    name = entry.lower().rpartition("://")[2].lstrip("*.")
    host = f"[{url.host}]" if ":" in url.host else url.host
    spellings = (host, f"{host}:{url.port or (443 if url.scheme == 'https' else 80)}")
    return entry == "*" or any(each == name or each.endswith(f".{name}") for each in spellings)


def proxy_for(url: httpx.URL) -> str | None:
    settings = getproxies()
    kind = url.scheme if settings.get(url.scheme) else "all"
    exempt = settings.get("no", "").replace(",", " ").split()
    if not settings.get(kind) or any(_exempts(entry, url) for entry in exempt):
        return None
    proxy = settings[kind] if "://" in settings[kind] else f"http://{settings[kind]}"
    proxy = proxy.replace("socks://", "socks5://", 1)  # GNOME's spelling.
    with suppress(httpx.InvalidURL):
        if httpx.URL(proxy).scheme in _SCHEMES and httpx.URL(proxy).host:
            return proxy
    raise InputError(
        f"{kind.upper()}_PROXY must be a URL that starts with {', '.join(_SCHEMES)}. "
        f"Correct it, or add {url.host} to NO_PROXY."
    )


class ProxyRouter(httpx.BaseTransport):
    """Chooses for each request, since a redirect may lead to a host with another rule."""

    def __init__(self) -> None:
        self._routes: dict[str | None, httpx.HTTPTransport] = {}

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        from socksio import SOCKSError

        if (proxy := proxy_for(request.url)) not in self._routes:
            self._routes[proxy] = httpx.HTTPTransport(proxy=proxy)
        try:
            return self._routes[proxy].handle_request(request)
        except SOCKSError as error:
            raise httpx.ProxyError(f"the proxy does not answer as SOCKS5: {error}") from error

    def close(self) -> None:
        for route in self._routes.values():
            route.close()


class SourceFailed(LaborError):
    """This source does not have the file. Another may."""


class _Again(Exception):
    """The attempt failed, but the next may not."""


def shown(url: str) -> str:
    """`url` without a password."""
    return re.sub(r"//[^/@]*@", "//", url)


def _timeout() -> float:
    text = os.environ.get("LABOR_TIMEOUT", "30")
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"LABOR_TIMEOUT must be a positive number of seconds, not {text!r}.")


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _attempt(client: httpx.Client, url: str, part: Path, name: str) -> None:
    """Complete `part`. The file beside it holds the version that its bytes came from."""
    have, version = _size(part), part.with_suffix(".version")
    headers = {"Range": f"bytes={have}-"} if have else {}
    if have and _size(version):
        headers["If-Range"] = version.read_text(encoding="utf-8")
    with client.stream("GET", url, headers=headers) as response:
        status = response.status_code
        resumed = response.headers.get("Content-Range", "").startswith(f"bytes {have}-")
        if status == 416 or (status == 206 and not resumed):
            part.unlink(missing_ok=True)
            raise _Again("the server cannot resume where the download stopped")
        if status not in (200, 206):
            reason = f"HTTP {status} {response.reason_phrase}".strip()
            raise _Again(reason) if status in _TEMPORARY else SourceFailed(reason)
        have = have if status == 206 else 0
        length = int(response.headers.get("Content-Length", 0))
        files.require_space(part.parent, length, f"downloading {name}")
        tag = response.headers.get("ETag", "W/")
        if not have:
            current = response.headers.get("Last-Modified", "") if tag.startswith("W/") else tag
            version.write_text(current, encoding="utf-8")
        with (
            part.open("ab" if have else "wb") as file,
            progress.task(f"downloading {name}", have + length if length else None) as advance,
        ):
            advance(have)
            for chunk in response.iter_raw():
                if not file.tell() and is_web_page(chunk):
                    raise SourceFailed("this is a web page, not the dataset")
                file.write(chunk)
                file.flush()
                advance(len(chunk), format_bytes(file.tell()))


def _complete(url: str, part: Path, name: str) -> None:
    headers = {"Accept-Encoding": "identity", "User-Agent": f"labor/{__version__}"}
    failures, furthest = 0, _size(part)
    with httpx.Client(
        follow_redirects=True, timeout=_timeout(), headers=headers, transport=ProxyRouter()
    ) as client:
        while True:
            try:
                return _attempt(client, url, part, name)
            except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
                failures, reason = failures + 2, f"cannot connect to {urlsplit(url).hostname} ({error})"
            except httpx.TimeoutException:
                failures, reason = failures + 1, f"timed out after {_timeout():g} s without data"
            except (httpx.TooManyRedirects, httpx.UnsupportedProtocol, httpx.InvalidURL) as error:
                raise SourceFailed(str(error)) from error
            except (httpx.TransportError, _Again) as error:
                failures, reason = failures + 1, str(error) or "the connection broke"
            if _size(part) > furthest:
                failures, furthest = 0, _size(part)
            if failures >= ATTEMPTS:
                raise SourceFailed(reason)
            time.sleep(PAUSE_SECONDS * 2**failures)


def fetch(url: str, destination: Path, sha256: str = "") -> None:
    """Download `url` to `destination`, which appears only when it is whole and has the given checksum."""
    if destination.exists():
        return
    destination.parent.mkdir(parents=True, exist_ok=True)
    part = destination.with_name(f".{destination.name}.part")
    resumed = _size(part) > 0
    _complete(url, part, destination.name)
    if sha256:
        with part.open("rb") as file, progress.task(f"verifying {destination.name}"):
            found = hashlib.file_digest(file, "sha256").hexdigest()
        if found != sha256.lower():
            part.unlink()
            if resumed:  # The fault may lie in what an earlier run left.
                return fetch(url, destination, sha256)
            raise SourceFailed(f"wrong checksum: SHA-256 is {found}, not {sha256}")
    files.sync(part)
    part.replace(destination)
    part.with_suffix(".version").unlink(missing_ok=True)
