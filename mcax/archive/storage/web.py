"""Reading from a web server. Importing this needs aiohttp."""

from http import HTTPStatus
from typing import Any

from aiohttp import ClientResponseError
from fsspec.implementations.http import HTTPFileSystem


class WebFileSystem(HTTPFileSystem):
    """Fsspec's driver, made to tell absence from refusal and to do without range requests.

    The two methods are those that fsspec asks of an asynchronous driver, and that zarr calls.
    """

    async def _cat_file(
        self, url: str, start: int | None = None, end: int | None = None, **options: Any
    ) -> bytes:
        try:
            content = await super()._cat_file(url, start=start, end=end, **options)
        except ClientResponseError as error:
            if error.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
                raise PermissionError(f"{error.status} {error.message}") from None
            raise
        # A server may ignore the range and send the whole file, as Python's own does.
        wanted = content[start:end]
        asked_length = (end or 0) - (start or 0)  # Without an end, zarr counts `start` from it.
        return wanted if 0 < asked_length < len(content) else content

    async def _info(self, url: str, **options: Any) -> dict[str, Any]:
        try:
            facts = await super()._info(url, **options)
        except FileNotFoundError:  # Which fsspec also makes of a refusal or an outage.
            facts = {"name": url, "type": "file", "size": None}
        if facts["size"] is None:  # Reading it gives the size, or the true error.
            facts["size"] = len(await self._cat_file(url))
        return facts
