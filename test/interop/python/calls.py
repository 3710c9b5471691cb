import asyncio

from reactivestreams.subscriber import DefaultSubscriber
from rsocket.frame import MAX_REQUEST_N

from connections import by_name
from outbox import Outbox
from payloads import plain, routed, text


async def make(command):
    socket = by_name[command['connection']]
    request = routed(command['route'], command.get('data', ''), command.get('tenant'))
    match command['model']:
        case 'fire':
            await socket.fire_and_forget(request)
        case 'push':
            await socket.metadata_push(request.metadata)
        case 'response':
            return [text(await socket.request_response(request))]
        case 'stream':
            return await Collector(command).read(socket.request_stream(request))
        case 'channel':
            first, *rest = command['items']
            source = Outbox()
            for item in rest:
                source.put(plain(item))
            if not command.get('open'):
                source.end()
            return await Collector(command).read(socket.request_channel(routed(command['route'], first), source))


class Collector(DefaultSubscriber):
    def __init__(self, command):
        super().__init__()
        self._credit = command.get('credit', MAX_REQUEST_N)
        self._take = command.get('take')
        self._items = []
        self._done = asyncio.Future()

    def read(self, replies):
        replies.initial_request_n(self._credit).subscribe(self)
        return self._done

    def on_next(self, value, is_complete=False):
        if self._done.done():
            return
        self._items.append(text(value))
        if is_complete:
            self.on_complete()
        elif len(self._items) == self._take:
            self.subscription.cancel()
            self.on_complete()
        elif len(self._items) % self._credit == 0:
            self.subscription.request(self._credit)

    def on_complete(self):
        if not self._done.done():
            self._done.set_result(self._items)

    def on_error(self, exception):
        if not self._done.done():
            self._done.set_exception(exception)
