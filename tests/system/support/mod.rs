//! What the tests share: a database each, the real binary, and servers on loopback.

mod apple;
mod browser;
mod database;
mod fleet;
mod link;
mod process;
pub mod python;
mod school;
mod site;

pub use apple::*;
pub use browser::{Browser, FITS, shows};
pub use database::{Database, rows};
pub use fleet::{Fleet, whole_page};
pub use link::{Certificate, Link, Peer};
pub use pagemirror::harness::*;
pub use process::{Daemon, Process, Ran};
pub use school::{KnownSchool, assign_to_device, fleet_host};
pub use serde_json::{Value, json};
pub use site::{Site, source};
pub use std::collections::BTreeSet;
pub use std::time::Duration;
pub use tokio_util::sync::CancellationToken;

/// Far above what anything takes, so that only a hang reaches it.
pub const PATIENCE: Duration = Duration::from_secs(90);

#[track_caller]
pub fn until(mut is_met: impl AsyncFnMut() -> bool) -> impl Future<Output = ()> {
    let caller = std::panic::Location::caller();
    async move {
        let poll = async {
            while !is_met().await {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        tokio::time::timeout(PATIENCE, poll)
            .await
            .unwrap_or_else(|_| panic!("the wait at {caller} never ended"));
    }
}

pub fn reply(answer: SimulatedReply) -> Option<InjectedFault> {
    Some(InjectedFault::Reply(answer))
}

/// The API's own answer, with its JSON changed.
pub fn altered(
    api: &mut impl SimulatedApi,
    asked: &ReceivedRequest,
    alter: impl FnOnce(&mut Value),
) -> Option<InjectedFault> {
    let answer = api.answer(asked);
    let mut body = serde_json::from_slice(&answer.body).unwrap();
    alter(&mut body);
    reply(SimulatedReply {
        body: body.to_string().into(),
        ..answer
    })
}

/// Keeps the chosen requests waiting until the token is cancelled.
pub fn hold<A: SimulatedApi>(
    server: &Loopback<A>,
    is_held: impl Fn(&ReceivedRequest) -> bool + Send + 'static,
) -> CancellationToken {
    let release = CancellationToken::new();
    let held = release.clone();
    server.set_hook(move |asked, _| is_held(asked).then(|| InjectedFault::Hold(held.clone())));
    release
}

/// Fails with the differences alone, as the lists may be long.
#[track_caller]
pub fn assert_same(mut mirrored: Vec<String>, mut upstream: Vec<String>) {
    mirrored.sort();
    upstream.sort();
    let only = |a: &[String], b: &[String]| -> Vec<String> {
        a.iter()
            .filter(|row| b.binary_search(row).is_err())
            .take(10)
            .cloned()
            .collect()
    };
    assert!(
        mirrored == upstream,
        "{} rows mirrored, {} upstream; stale: {:?}; missing: {:?}",
        mirrored.len(),
        upstream.len(),
        only(&mirrored, &upstream),
        only(&upstream, &mirrored)
    );
}

/// Its header and claims, if another library than ours finds the signature good.
pub fn verified_jwt(token: &str, public_key: &[u8]) -> Option<[Value; 2]> {
    use base64::Engine;
    use ring::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
    let decode = |part| {
        base64::engine::general_purpose::URL_SAFE_NO_PAD
            .decode(part)
            .unwrap()
    };
    let (signed, signature) = token.rsplit_once('.')?;
    UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, public_key)
        .verify(signed.as_bytes(), &decode(signature))
        .ok()?;
    Some(
        <[&str; 2]>::from(signed.split_once('.')?)
            .map(|part| serde_json::from_slice(&decode(part)).unwrap()),
    )
}
