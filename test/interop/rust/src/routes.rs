use std::time::Duration;

use anyhow::{anyhow, Result};
use futures::stream;
use rsocket_rust::{async_trait, error::RSocketError, prelude::*};

use crate::event;
use crate::payloads::{plain, route_of, tenant_of, text};

pub struct Routes;

/// The library cancels a stream by dropping it.
struct ReportsCancel(String);

impl Drop for ReportsCancel {
    fn drop(&mut self) {
        event("cancelled", &self.0);
    }
}

#[async_trait]
impl RSocket for Routes {
    async fn metadata_push(&self, request: Payload) -> Result<()> {
        event("pushed", &tenant_of(&request));
        Ok(())
    }

    async fn fire_and_forget(&self, request: Payload) -> Result<()> {
        event("fired", &text(&request));
        Ok(())
    }

    async fn request_response(&self, request: Payload) -> Result<Option<Payload>> {
        let data = text(&request);
        match route_of(&request).as_str() {
            "echo" => Ok(Some(plain(&data))),
            "size" => Ok(Some(plain(&data.len().to_string()))),
            "empty" => Ok(None),
            "tenant" => Ok(Some(plain(&tenant_of(&request)))),
            "fail" => Err(anyhow!(data)),
            "fail.custom" => Err(RSocketError::Reserved(0x301, data).into()),
            other => Err(anyhow!("no route {other}")),
        }
    }

    fn request_stream(&self, request: Payload) -> Flux<Result<Payload>> {
        let data = text(&request);
        match route_of(&request).as_str() {
            "count" => stream::iter(1..=data.parse().unwrap_or(0)).map(|n: u32| Ok(plain(&n.to_string()))).boxed(),
            "ticks" => stream::unfold(ReportsCancel(data), |tick| async {
                tokio::time::sleep(Duration::from_millis(5)).await;
                Some((Ok(plain(&tick.0)), tick))
            })
            .boxed(),
            "fail.stream" => stream::iter([Err(anyhow!(data))]).boxed(),
            other => stream::iter([Err(anyhow!("no route {other}"))]).boxed(),
        }
    }

    fn request_channel(&self, input: Flux<Result<Payload>>) -> Flux<Result<Payload>> {
        let replies = stream::once(input.into_future()).flat_map(|(first, rest)| match first {
            Some(Ok(first)) => channel(first, rest),
            _ => stream::empty().boxed(),
        });
        replies.boxed()
    }
}

fn channel(first: Payload, rest: Flux<Result<Payload>>) -> Flux<Result<Payload>> {
    let item = text(&first);
    let head = stream::iter([Ok(plain(&item))]);
    match route_of(&first).as_str() {
        "each" => head.chain(rest).boxed(),
        "hold" => {
            let held = ReportsCancel(item);
            head.chain(rest).chain(stream::pending()).inspect(move |_| _ = &held).boxed()
        }
        "join" => stream::once(async { Ok(plain(&join(item, rest).await)) }).boxed(),
        "first" => {
            tokio::spawn(async { event("drained", &join(item, rest).await) });
            head.boxed()
        }
        other => stream::iter([Err(anyhow!("no route {other}"))]).boxed(),
    }
}

async fn join(mut all: String, mut rest: Flux<Result<Payload>>) -> String {
    while let Some(Ok(item)) = rest.next().await {
        all = format!("{all}+{}", text(&item));
    }
    all
}
