//! Connections by name, whichever side opened them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{bail, Context, Result};
use rsocket_rust::prelude::*;
use rsocket_rust_transport_tcp::{TcpClientTransport, TcpServerTransport};
use rsocket_rust_transport_websocket::{WebsocketClientTransport, WebsocketServerTransport};
use serde_json::Value;
use tokio::sync::mpsc::unbounded_channel;

use crate::{event, field, payloads::routed, routes::Routes};

static BY_NAME: Mutex<BTreeMap<String, Arc<dyn RSocket>>> = Mutex::new(BTreeMap::new());

pub fn named(name: &str) -> Result<Arc<dyn RSocket>> {
    BY_NAME.lock().unwrap().get(name).cloned().context("no such connection")
}

pub fn close(name: &str) {
    BY_NAME.lock().unwrap().remove(name);
}

pub async fn listen(command: &Value) -> Result<()> {
    let url = field(command, "url");
    let address = url.split('/').nth(2).context("no address")?;
    if url.starts_with("ws") {
        serve(WebsocketServerTransport::from(address), command).await
    } else {
        serve(TcpServerTransport::from(address), command).await
    }
}

pub async fn connect(command: &Value) -> Result<()> {
    let url = field(command, "url");
    if url.starts_with("ws") {
        dial(WebsocketClientTransport::from(url), command).await
    } else {
        dial(TcpClientTransport::from(url), command).await
    }
}

fn number(command: &Value, name: &str) -> u64 {
    command[name].as_u64().unwrap_or_default()
}

fn accept(setup: SetupPayload, client: Box<dyn RSocket>) -> Result<Box<dyn RSocket>> {
    let name = String::from_utf8(setup.data().context("no name")?.to_vec())?;
    if name.starts_with("intruder") {
        bail!("not welcome");
    }
    BY_NAME.lock().unwrap().insert(name.clone(), client.into());
    event("connected", &name);
    Ok(Box::new(Routes))
}

async fn serve<T>(transport: T, command: &Value) -> Result<()>
where
    T: ServerTransport + Send + Sync + 'static,
    T::Item: Transport + Send + Sync + 'static,
{
    let (started, mut outcome) = unbounded_channel();
    let failed = started.clone();
    let server = RSocketFactory::receive()
        .transport(transport)
        .fragment(number(command, "fragmentBytes") as usize)
        .acceptor(Box::new(accept))
        .on_start(Box::new(move || drop(started.send(Ok(())))));
    tokio::spawn(async move { failed.send(server.serve().await) });
    outcome.recv().await.context("the server stopped")?
}

async fn dial<T>(transport: T, command: &Value) -> Result<()>
where
    T: Transport + Send + Sync + 'static,
    T::Conn: Send + Sync + 'static,
{
    let name = field(command, "connection");
    let millis = |option| Duration::from_millis(number(command, option));
    let client = RSocketFactory::connect()
        .transport(transport)
        .fragment(number(command, "fragmentBytes") as usize)
        .mime_type("message/x.rsocket.composite-metadata.v0", "application/json")
        .keepalive(millis("keepAliveMs"), millis("lifetimeMs"), 1)
        .setup(routed("login", "", name))
        .acceptor(Box::new(|| Box::new(Routes)))
        .start()
        .await?;
    BY_NAME.lock().unwrap().insert(name.to_owned(), Arc::new(client));
    Ok(())
}
