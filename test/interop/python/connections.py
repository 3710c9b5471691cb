"""Connections by name, whichever side opened them."""

import asyncio
from datetime import timedelta
from urllib.parse import urlparse

from aiohttp import web
from rsocket.extensions.mimetypes import WellKnownMimeTypes
from rsocket.helpers import single_transport_provider
from rsocket.lease import DefinedLease, LeasePublisher
from rsocket.rsocket_client import RSocketClient
from rsocket.rsocket_server import RSocketServer
from rsocket.transports.aiohttp_websocket import TransportAioHttpClient, TransportAioHttpWebsocket
from rsocket.transports.tcp import TransportTCP

from output import event
from payloads import routed, text
from routes import Routes

by_name = {}


class Leases(LeasePublisher):
    """Grants leases on command, to the newest connection that uses them."""

    newest = None

    def subscribe(self, subscriber):
        Leases.newest = subscriber


class Gate(Routes):
    socket = None

    async def on_setup(self, data_encoding, metadata_encoding, payload):
        name = text(payload)
        if name.startswith('intruder'):
            raise RuntimeError('not welcome')
        by_name[name] = self.socket
        event('connected', name)


class ClientRoutes(Routes):
    """The library tells the handler of a connection error, and leaves the calls waiting."""

    def __init__(self, name):
        self._name = name

    async def on_error(self, error_code, payload):
        by_name[self._name].stop_all_streams(error_code, payload.data)


def leasing(command):
    return {'honor_lease': True, 'lease_publisher': Leases()} if command.get('lease') else {}


async def listen(command):
    url = urlparse(command['url'])

    def serve(transport):
        gate = Gate()
        gate.socket = RSocketServer(
            transport,
            handler_factory=lambda: gate,
            fragment_size_bytes=command.get('fragmentBytes'),
            **leasing(command),
        )

    async def upgrade(request):
        websocket = web.WebSocketResponse(compress=False)
        await websocket.prepare(request)
        transport = TransportAioHttpWebsocket(websocket)
        serve(transport)
        await transport.handle_incoming_ws_messages()
        return websocket

    if url.scheme == 'tcp':
        await asyncio.start_server(lambda *pipes: serve(TransportTCP(*pipes)), url.hostname, url.port)
        return
    app = web.Application()
    app.router.add_get(url.path, upgrade)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, url.hostname, url.port).start()


async def connect(command):
    url, name = urlparse(command['url']), command['connection']
    if url.scheme == 'tcp':
        transport = TransportTCP(*await asyncio.open_connection(url.hostname, url.port))
    else:
        transport = TransportAioHttpClient(command['url'])
    by_name[name] = RSocketClient(
        single_transport_provider(transport),
        handler_factory=lambda: ClientRoutes(name),
        metadata_encoding=WellKnownMimeTypes.MESSAGE_RSOCKET_COMPOSITE_METADATA,
        keep_alive_period=timedelta(milliseconds=command['keepAliveMs']),
        max_lifetime_period=timedelta(milliseconds=command['lifetimeMs']),
        setup_payload=routed('login', name),
        fragment_size_bytes=command.get('fragmentBytes'),
        **leasing(command),
    )
    await by_name[name].connect()


async def grant(command):
    Leases.newest.on_next(DefinedLease(command['requests'], timedelta(minutes=1)))


async def close(command):
    if socket := by_name.pop(command['connection'], None):
        await socket.close()
