import asyncio
from enum import IntEnum

from reactivestreams.subscriber import DefaultSubscriber
from rsocket.exceptions import RSocketProtocolError
from rsocket.frame import MAX_REQUEST_N
from rsocket.helpers import create_future
from rsocket.payload import Payload
from rsocket.request_handler import BaseRequestHandler

from outbox import Outbox
from output import event
from payloads import plain, route_of, tenant_of, text


class Codes(IntEnum):
    """The library logs a code by its name, so a plain number won't do."""

    CUSTOM = 0x301


class Routes(BaseRequestHandler):
    async def on_metadata_push(self, payload):
        event('pushed', tenant_of(payload))

    async def request_fire_and_forget(self, payload):
        event('fired', text(payload))

    async def request_response(self, payload):
        match route_of(payload):
            case 'echo':
                return create_future(plain(text(payload)))
            case 'size':
                return create_future(plain(str(len(payload.data or b''))))
            case 'empty':
                return create_future(Payload())
            case 'tenant':
                return create_future(plain(tenant_of(payload)))
            case 'fail':
                raise RuntimeError(text(payload))
            case 'fail.custom':
                raise RSocketProtocolError(Codes.CUSTOM, data=text(payload))
            case other:
                raise RuntimeError(f'no route {other}')

    async def request_stream(self, payload):
        match route_of(payload):
            case 'count':
                return count(int(text(payload)))
            case 'ticks':
                return ticks(text(payload))
            case 'fail.stream':
                raise RuntimeError(text(payload))
            case other:
                raise RuntimeError(f'no route {other}')

    async def request_channel(self, payload):
        channel = Channel(route_of(payload), text(payload))
        return channel.replies, channel


def count(last):
    out = Outbox()
    for number in range(1, last + 1):
        out.put(plain(str(number)))
    out.end()
    return out


def ticks(data):
    async def run():
        while True:
            out.put(plain(data))
            await asyncio.sleep(0.005)

    def stop():
        task.cancel()
        event('cancelled', data)

    out = Outbox(stop)
    task = asyncio.create_task(run())
    return out


class Channel(DefaultSubscriber):
    def __init__(self, route, first):
        super().__init__()
        self._route = route
        self._seen = [first]
        self.replies = Outbox(lambda: event('cancelled', first)) if route == 'hold' else Outbox()
        if route != 'join':
            self.replies.put(plain(first))
        if route == 'first':
            self.replies.end()

    def on_subscribe(self, subscription):
        subscription.request(MAX_REQUEST_N)

    def on_next(self, value, is_complete=False):
        self._seen.append(text(value))
        if self._route == 'each':
            self.replies.put(plain(text(value)))
        if is_complete:
            self.on_complete()

    def on_complete(self):
        if self._route == 'join':
            self.replies.put(plain('+'.join(self._seen)))
        if self._route == 'first':
            event('drained', '+'.join(self._seen))
        self.replies.end()
