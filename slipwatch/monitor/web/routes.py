"""The daemon's HTTP routes."""

from collections.abc import Callable
from typing import Any

from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from slipwatch import __version__
from slipwatch.monitor.engine.keeper import Keeper
from slipwatch.monitor.engine.service import Service
from slipwatch.monitor.errors import StoreError
from slipwatch.monitor.web.metrics import Metrics


def _readiness(keeper: Keeper) -> dict[str, Any]:
    state, detail = keeper.state()
    feeds = [{"name": feed.cursor.feed, "stale": feed.stale, "error": feed.cursor.error} for feed in keeper.feeds()]
    ready = state == "watching" and not any(feed["stale"] for feed in feeds)
    return {"name": keeper.region.name, "ready": ready, "state": state, "detail": detail, "feeds": feeds}


def build_app(service: Service, metrics: Metrics, is_alive: Callable[[], bool]) -> Starlette:
    def index(request: Request) -> Response:
        return PlainTextResponse(f"slipwatch {__version__}\n\n/metrics\n/healthz\n/readyz\n")

    def scrape(request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(metrics.registry), headers={"Content-Type": content_type})

    async def healthz(request: Request) -> Response:
        alive = is_alive()
        return JSONResponse({"alive": alive}, 200 if alive else 503)

    def readyz(request: Request) -> Response:
        regions = [_readiness(keeper) for keeper in service.keepers]
        states = {listener.array.name: listener.state() for listener in service.listeners}
        arrays = [
            {"name": name, "ready": state == "watching", "state": state, "detail": detail}
            for name, (state, detail) in states.items()
        ]
        ready = all(each["ready"] for each in regions + arrays)
        return JSONResponse({"ready": ready, "regions": regions, "arrays": arrays}, 200 if ready else 503)

    def store_failed(request: Request, error: Exception) -> Response:
        return JSONResponse({"ready": False, "error": str(error)}, 503)

    routes = [Route("/", index), Route("/metrics", scrape), Route("/healthz", healthz), Route("/readyz", readyz)]
    return Starlette(routes=routes, exception_handlers={StoreError: store_failed})
