use anyhow::Result;
use futures::{stream, TryStreamExt};
use rsocket_rust::prelude::*;
use serde_json::Value;

use crate::payloads::{plain, routed, text};
use crate::{connections, field};

pub async fn make(command: &Value) -> Result<Vec<String>> {
    let socket = connections::named(field(command, "connection"))?;
    let request = routed(field(command, "route"), field(command, "tenant"), field(command, "data"));
    let replies = match field(command, "model") {
        "fire" => return socket.fire_and_forget(request).await.map(|()| vec![]),
        "push" => return socket.metadata_push(request).await.map(|()| vec![]),
        "response" => return Ok(socket.request_response(request).await?.iter().map(text).collect()),
        "stream" => socket.request_stream(request),
        _ => socket.request_channel(source(command)),
    };
    let take = command["take"].as_u64().map_or(usize::MAX, |n| n as usize);
    replies.take(take).map_ok(|reply| text(&reply)).try_collect().await
}

fn source(command: &Value) -> Flux<Result<Payload>> {
    let mut items = command["items"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let first = items.next().map(|item| routed(field(command, "route"), "", item));
    let payloads: Vec<_> = first.into_iter().chain(items.map(plain)).map(Ok).collect();
    if command["open"] == true {
        stream::iter(payloads).chain(stream::pending()).boxed()
    } else {
        stream::iter(payloads).boxed()
    }
}
