"""Each client as its manual shows it. With `data` it posts, and it gives the answer's body."""

import asyncio
import ssl
import subprocess
from urllib.parse import urlsplit


def with_urllib(url, data=None):
    import urllib.request

    return urllib.request.urlopen(url, data).read()


def with_requests(url, data=None):
    import requests

    # It carries a list of authorities of its own, here as anywhere.
    trusted = ssl.get_default_verify_paths().cafile
    return requests.request("POST" if data else "GET", url, data=data, timeout=60, verify=trusted).content


def with_httpx(url, data=None):
    import httpx

    return httpx.request(
        "POST" if data else "GET", url, content=data, timeout=60, follow_redirects=True
    ).content


def with_async_httpx(url, data=None):
    import httpx

    async def fetch():
        async with httpx.AsyncClient(timeout=60, follow_redirects=True) as client:
            return (await client.request("POST" if data else "GET", url, content=data)).content

    return asyncio.run(fetch())


def with_aiohttp(url, data=None, resolver="ThreadedResolver"):
    import io

    import aiohttp

    async def fetch():
        connector = aiohttp.TCPConnector(resolver=getattr(aiohttp, resolver)())
        async with aiohttp.ClientSession(connector=connector) as session:
            answer = await session.request("POST" if data else "GET", url, data=data and io.BytesIO(data))
            return await answer.read()

    return asyncio.run(fetch())


def with_aiodns(url, data=None):
    """Its resolver, c-ares, does not use libc's."""
    return with_aiohttp(url, data, "AsyncResolver")


def with_streams(url, data=None):
    async def fetch(url):
        parts = urlsplit(url)
        reader, writer = await asyncio.open_connection(
            parts.hostname, parts.port, ssl=parts.scheme == "https"
        )
        head = f"{'POST' if data else 'GET'} {parts.path} HTTP/1.0\r\nHost: {parts.netloc}\r\n"
        writer.write(f"{head}Content-Length: {len(data or '')}\r\n\r\n".encode() + (data or b""))
        head, _, body = (await reader.read()).partition(b"\r\n\r\n")
        writer.close()
        _, is_moved, rest = head.decode().partition("Location: ")
        return await fetch(rest.split()[0]) if is_moved else body

    return asyncio.run(fetch(url))


def with_curl(url, data=None):
    command = ["curl", "-fsSL", url, *(["--data-binary", "@-"] if data else [])]
    return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout


def fails(client, url):
    try:
        client(url)
    except Exception:
        return True
    return False
