from collections import deque

from reactivestreams.publisher import Publisher
from reactivestreams.subscription import Subscription


class Outbox(Publisher, Subscription):
    """Sends what is put into it, as credit allows."""

    def __init__(self, on_cancel=lambda: None):
        self._on_cancel = on_cancel
        self._queue = deque()
        self._credit = 0
        self._subscriber = None
        self._finish = None

    def put(self, payload):
        self._queue.append(payload)
        self._flush()

    def end(self, error=None):
        self._finish = lambda subscriber: subscriber.on_error(error) if error else subscriber.on_complete()
        self._flush()

    def subscribe(self, subscriber):
        self._subscriber = subscriber
        subscriber.on_subscribe(self)

    def request(self, n):
        self._credit += n
        self._flush()

    def cancel(self):
        self._subscriber = None
        self._on_cancel()

    def _flush(self):
        while self._subscriber and self._queue and self._credit:
            self._credit -= 1
            self._subscriber.on_next(self._queue.popleft())
        if self._subscriber and self._finish and not self._queue:
            subscriber, self._subscriber = self._subscriber, None
            self._finish(subscriber)
