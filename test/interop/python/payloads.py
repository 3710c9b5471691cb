from rsocket.extensions.composite_metadata import CompositeMetadata
from rsocket.extensions.helpers import composite, metadata_item, require_route, route
from rsocket.payload import Payload

TENANT = b'message/x.tenant'


def plain(data):
    return Payload(data.encode())


def text(payload):
    return bytes(payload.data or b'').decode()


def routed(name, data, tenant=None):
    entries = [route(name)] + ([metadata_item(tenant.encode(), TENANT)] if tenant else [])
    return Payload(data.encode(), composite(*entries))


def route_of(payload):
    return require_route(CompositeMetadata().parse(payload.metadata))


def tenant_of(payload):
    entries = CompositeMetadata().parse(payload.metadata).items
    return next(bytes(entry.content).decode() for entry in entries if entry.encoding == TENANT)
