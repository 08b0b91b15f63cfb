//! Alerts, to targets on loopback.

mod conditions;
mod delivery;
mod mail;
mod mail_login;
mod targets;

use crate::support::*;

const SECRET_PATH: &str = "/hooks/T0PSECRET";

struct Accepting;

impl SimulatedApi for Accepting {
    fn answer(&mut self, _: &ReceivedRequest) -> SimulatedReply {
        SimulatedReply::raw(200, "ok")
    }
}

pub struct Inbox(Loopback<Accepting>);

impl Inbox {
    pub async fn start() -> Self {
        let server = Loopback::start(Accepting).await.unwrap();
        server.record();
        Self(server)
    }

    pub fn section(&self, name: &str, kind: &str, keys: &str) -> String {
        let group_for = if keys.contains("group_for") {
            ""
        } else {
            "group_for = '0s'"
        };
        format!(
            "[alerts.{name}]\nkind = '{kind}'\nurl = '{}{SECRET_PATH}'\n{group_for}\n{keys}\n",
            self.0.origin()
        )
    }

    pub fn bodies(&self) -> Vec<Value> {
        self.0
            .log()
            .iter()
            .map(|asked| serde_json::from_slice(&asked.body).unwrap())
            .collect()
    }

    fn ids(&self) -> Vec<String> {
        self.0
            .log()
            .iter()
            .map(|asked| asked.header("webhook-id").unwrap().to_owned())
            .collect()
    }

    /// What each webhook since the last call has told.
    fn take(&self) -> Vec<String> {
        let told = |body: &Value| {
            let line = |it: &Value| {
                format!(
                    "{} {}",
                    it["event"].as_str().unwrap(),
                    it["state"].as_str().unwrap()
                )
            };
            let lines: BTreeSet<String> = body["data"]["alerts"]
                .as_array()
                .unwrap()
                .iter()
                .map(line)
                .collect();
            Vec::from_iter(lines).join(", ")
        };
        let taken = self.bodies().iter().map(told).collect();
        self.0.record();
        taken
    }

    #[track_caller]
    fn has(&self, messages: usize) -> impl Future<Output = ()> {
        until(async move || self.0.log().len() >= messages)
    }
}

/// A location with plenty of every licence, and a webhook.
async fn watched(size: Size, keys: &str) -> (Apple, Inbox) {
    let inbox = Inbox::start().await;
    let apple = Apple::new(size, &inbox.section("it", "webhook", keys)).await;
    (0..size.assets).for_each(|at| leave(&apple, at, 500));
    (apple, inbox)
}

fn leave(apple: &Apple, at: usize, left: i64) {
    let mut upstream = apple.upstream();
    let asset = &mut upstream.edit_assets()[at];
    (asset.available_count, asset.total_count) = (left, asset.assigned_count + left);
}
