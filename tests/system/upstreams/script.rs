//! A declared source whose replies come from a closure.

use crate::support::*;

type Lines = dyn FnMut(&ReceivedRequest, Value) -> SimulatedReply + Send;

pub struct Script(pub Box<Lines>);

impl SimulatedApi for Script {
    fn answer(&mut self, asked: &ReceivedRequest) -> SimulatedReply {
        self.0(
            asked,
            serde_json::from_slice(&asked.body).unwrap_or_default(),
        )
    }
}

/// `own` are the keys of the endpoint `items`, and `script` gets each request with its JSON.
pub async fn start(
    keys: &str,
    own: &str,
    script: impl FnMut(&ReceivedRequest, Value) -> SimulatedReply + Send + 'static,
) -> (Site, Loopback<Script>) {
    let server = Loopback::start(Script(Box::new(script))).await.unwrap();
    server.record();
    (
        Site::new(&section(&server.origin(), keys, own)).await,
        server,
    )
}

pub fn section(origin: &str, keys: &str, own: &str) -> String {
    source(
        "api",
        &format!(
            "kind = 'rest'\nbase_url = '{origin}'\nretry_for = '50ms'\n{keys}\n[sources.api.endpoints.items]\n{own}"
        ),
    )
}

pub const PLAIN: &str = "path = '/items'\nrecords = ''\nkey = '/id'";
