//! A peer on rsocket-rust that obeys the suite's commands; contract.ts describes them.

mod calls;
mod connections;
mod payloads;
mod routes;

use anyhow::{bail, Result};
use rsocket_rust::error::RSocketError;
use serde_json::{json, Value};
use tokio::io::{stdin, AsyncBufReadExt, BufReader};

pub fn event(name: &str, data: &str) {
    println!("{}", json!({ "event": name, "data": data }));
}

pub fn field<'a>(command: &'a Value, name: &str) -> &'a str {
    command[name].as_str().unwrap_or_default()
}

async fn run(command: &Value) -> Result<Vec<String>> {
    match field(command, "op") {
        "listen" => connections::listen(command).await?,
        "connect" => connections::connect(command).await?,
        "call" => return calls::make(command).await,
        "close" => connections::close(field(command, "connection")),
        other => bail!("unknown command {other}"),
    }
    Ok(vec![])
}

fn describe(error: anyhow::Error) -> Value {
    match error.downcast_ref() {
        Some(RSocketError::ApplicationException(message)) => {
            json!({ "message": message, "code": 0x201 })
        }
        Some(RSocketError::Reserved(code, message)) => json!({ "message": message, "code": code }),
        _ => json!({ "message": error.to_string() }),
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let mut lines = BufReader::new(stdin()).lines();
    while let Some(line) = lines.next_line().await? {
        let command: Value = serde_json::from_str(&line)?;
        tokio::spawn(async move {
            let outcome = match run(&command).await {
                Ok(items) => json!({ "id": command["id"], "items": items }),
                Err(error) => json!({ "id": command["id"], "error": describe(error) }),
            };
            println!("{outcome}");
        });
    }
    Ok(())
}
