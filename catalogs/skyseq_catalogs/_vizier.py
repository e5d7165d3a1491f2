"""Ask a VizieR server for whole tables, by astroquery."""

from typing import Any
from urllib.parse import urlsplit

from skyseq import InputError, SkyseqError

J2000_COLUMNS = {"ra": "_RAJ2000", "dec": "_DEJ2000"}


def request(identifier: str, server: str | None, timeout_s: float) -> tuple[str, bytes]:
    """The address asked and its VOTable, with all rows, all columns, and J2000 positions in degrees."""
    try:
        from astroquery import cache_conf
        from astroquery.vizier import VizierClass, conf
    except ImportError:
        raise SkyseqError('Fetching needs astroquery: in the checkout, pip install ".[vizier]".') from None

    scheme, host = _split_address(conf.server if server is None else server)
    address = f"{scheme}://{host}"

    class Client(VizierClass):  # type: ignore[misc]
        def _server_to_url(self, *args: Any, **kwargs: Any) -> str:
            # astroquery writes "https://" before every server, and has no setting for it.
            return f"{scheme}:" + super()._server_to_url(*args, **kwargs).partition(":")[2]

    client = Client(
        columns=["**", *J2000_COLUMNS.values()], row_limit=-1, vizier_server=host, timeout=timeout_s
    )
    advice = "Try later, or name a mirror with --server."
    try:
        # A cached answer would be saved under today's date, and a cut-off one would come back for a week.
        with cache_conf.set_temp("cache_active", False):
            response = client.get_catalogs_async(identifier)
    except (OSError, ValueError) as error:
        raise InputError(f"No whole answer came from {address}: {_first_cause(error)}. {advice}") from error
    if response.status_code != 200:
        raise InputError(f"{address} answered with HTTP status {response.status_code}. {advice}")
    return address, response.content


def _split_address(server: str) -> tuple[str, str]:
    mistake = InputError(f"The server {server!r} is not a host name or an http(s) address.")
    try:
        parts = urlsplit(server if "://" in server else f"https://{server}")
    except ValueError:
        raise mistake from None
    # The address goes into the saved file, so it may not hold a password.
    if "@" in parts.netloc:
        raise InputError("The server's address may not hold a user name or password.")
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.query or parts.fragment:
        raise mistake
    return parts.scheme, parts.netloc + parts.path.partition("/viz-bin")[0].rstrip("/")


def _first_cause(error: BaseException) -> str:
    """The fault itself, such as "Connection refused", from under the HTTP libraries' wrappers."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    return str(getattr(error, "strerror", None) or error).rstrip(".")
