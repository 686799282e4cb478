"""Tells who a request is from, by its token or by a proxy's header. Each function raises RefusedError: 401 or 403."""

from aiohttp import web

from stopcert.service.access import Access, Viewer, digest_in
from stopcert.service.web.refusals import RefusedError

_ANYONE = Viewer(sees_all=True)
# Basic makes a browser ask for the token.
_CHALLENGES = [("WWW-Authenticate", f'{scheme} realm="stopcert"') for scheme in ("Basic", "Bearer")]


def viewer_of(request: web.Request, access: Access) -> Viewer:
    return _signed_in(request, access) if access.viewers else _ANYONE


def check_scraper(request: web.Request, access: Access) -> None:
    """Admits the metrics' token, or a viewer of every matter: even the counters tell of other people's matters."""
    if not (access.viewers or access.metrics) or access.metrics.accept(_token_digest(request)):
        return
    if not _signed_in(request, access).sees_all:
        raise RefusedError(403, "The metrics cover every matter. They need their own token, or a viewer of all.")


def check_platform(request: web.Request, access: Access) -> None:
    if not access.ingest.accept(_token_digest(request)):
        raise RefusedError(401, "Give the ingest token, as `Authorization: Bearer TOKEN`.", _CHALLENGES)


def _signed_in(request: web.Request, access: Access) -> Viewer:
    # The proxy's word comes first, since it may also pass on an Authorization header that is meant for itself.
    proxy = access.proxy
    if proxy and proxy.is_at(request.remote) and any(names := request.headers.getall(proxy.header, [])):
        if len(names) > 1:
            raise RefusedError(403, f"{proxy.header} is given twice. The proxy must replace it, and not add to it.")
        if (name := names[0].strip(" \t")) not in access.viewers:
            raise RefusedError(403, "You are signed in, but are not listed as a viewer. Ask your administrator.")
        return access.viewers[name]
    digest = _token_digest(request)
    # Every viewer is tried, so the time taken says nothing of which one matched.
    if matched := [viewer for viewer in access.viewers.values() if viewer.tokens.accept(digest)]:
        return matched[0]
    raise RefusedError(401, "Sign in with your token: as the password, or as a bearer token.", _CHALLENGES)


def _token_digest(request: web.Request) -> bytes:
    return digest_in(request.headers.get("Authorization", ""))
