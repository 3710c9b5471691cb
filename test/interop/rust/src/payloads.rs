use bytes::BytesMut;
use rsocket_rust::extension::{CompositeMetadata, MimeType, RoutingMetadata};
use rsocket_rust::prelude::Payload;
use rsocket_rust::utils::Writeable;

const TENANT: &str = "message/x.tenant";

pub fn plain(data: &str) -> Payload {
    Payload::builder().set_data_utf8(data).build()
}

pub fn text(payload: &Payload) -> String {
    payload.data_utf8().unwrap_or_default().to_owned()
}

pub fn routed(route: &str, tenant: &str, data: &str) -> Payload {
    let tags = RoutingMetadata::builder().push_str(route).build();
    let mut metadata = CompositeMetadata::builder().push(MimeType::MESSAGE_X_RSOCKET_ROUTING_V0, tags.bytes());
    if !tenant.is_empty() {
        metadata = metadata.push(MimeType::from(TENANT), tenant);
    }
    Payload::builder().set_data_utf8(data).set_metadata(metadata.build().bytes()).build()
}

pub fn route_of(payload: &Payload) -> String {
    entry(payload, MimeType::MESSAGE_X_RSOCKET_ROUTING_V0)
        .and_then(|mut tags| RoutingMetadata::decode(&mut tags).ok()?.get_tags().first().cloned())
        .unwrap_or_default()
}

pub fn tenant_of(payload: &Payload) -> String {
    String::from_utf8_lossy(&entry(payload, MimeType::from(TENANT)).unwrap_or_default()).into_owned()
}

fn entry(payload: &Payload, mime: MimeType) -> Option<BytesMut> {
    let entries = CompositeMetadata::decode(&mut BytesMut::from(&payload.metadata()?[..])).ok()?;
    let found = entries.iter().find(|entry| *entry.get_mime_type() == mime)?;
    Some(BytesMut::from(&found.get_metadata()[..]))
}
