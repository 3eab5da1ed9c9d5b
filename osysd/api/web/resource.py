"""Takes each request through the guards to its route, or to one of the page's files."""

from inspect import isawaitable
from typing import Any
from urllib.parse import unquote

from twisted.internet.defer import Deferred
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET

from osysd.api.gateway import Gateway, as_client_error
from osysd.api.web import guard
from osysd.api.web.call import Call, HttpError
from osysd.api.web.files import served_files
from osysd.api.web.route import Route
from osysd.api.web.routes import ROUTES
from osysd.core.errors import Unauthorized, did_you_mean, quoted


class Root(Resource):
    isLeaf = True

    def __init__(self, gateway: Gateway) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._gateway = gateway
        self._files = served_files(gateway.families)

    def render(self, request: Any) -> int:
        for name, value in guard.HEADERS.items():
            request.setHeader(name, value)
        Deferred.fromCoroutine(self._serve(Call(self._gateway, request)))
        return NOT_DONE_YET

    async def _serve(self, call: Call) -> None:
        try:
            await self._dispatch(call)
        except Exception as error:
            call.fail(as_client_error(error))

    async def _dispatch(self, call: Call) -> None:
        path, method = (
            call.request.path.decode(errors="replace"),
            call.request.method.decode(errors="replace"),
        )
        guard.check_host(call.header("Host"), self._gateway.web_hosts)
        if path in self._files and method in ("GET", "HEAD"):
            call.send(*self._files[path])
            return
        guard.check_origin(call.header("Origin"), call.header("Host"), call.header("Sec-Fetch-Site"))
        route, parts = _find(call, method, path)
        scheme, _, token = (call.header("Authorization") or "").partition(" ")
        if scheme.lower() == "bearer" and token.strip():
            await call.session.authenticate(token.strip())
        if not route.public and not call.session.is_signed_in:
            raise Unauthorized("send a token, as Authorization: Bearer TOKEN")
        if call.open:
            result: Any = route.command.handler(call, *parts, **route.command.check(call.query()))
            if (result := await result if isawaitable(result) else result) is not None:
                call.send_json(result)


def _find(call: Call, method: str, path: str) -> tuple[Route, list[str]]:
    segments = path.rstrip("/").split("/")
    allowed = []
    for route in ROUTES:
        template = route.path.split("/")
        if len(template) == len(segments) and all(
            t == s or t[:1] == "{" for t, s in zip(template, segments, strict=True)
        ):
            if route.method == method or (method == "HEAD" and route.public):
                return route, [unquote(s) for t, s in zip(template, segments, strict=True) if t[:1] == "{"]
            allowed.append(route.method)
    if allowed:
        call.request.setHeader("Allow", ", ".join(allowed))
        raise HttpError(405, f"use {' or '.join(allowed)} here")
    raise HttpError(404, f"no route {quoted(path)}{did_you_mean(path, [route.path for route in ROUTES])}")
