//! Guarantee 12: a reader sees only its own customers.

mod alerts;
mod config;
mod json;
mod pages;
mod sql;

use crate::support::*;
use reqwest::Method;

const OPERATOR: &str = "the-operators-own-token";
const BURSAR: &str = "the-bursars-own-token";
const DOWNLOADS: [&str; 11] = [
    "license_usage",
    "assets_running_low",
    "daily_usage",
    "device_apps",
    "user_apps",
    "assignment_history",
    "reclaimable_licenses",
    "retired_user_licenses",
    "device_overview",
    "warranties",
    "unenrolled_devices",
];
/// What only the other customer has: its names, its users, and the records of its inventory.
const TRACES: [&str; 8] = [
    "zebra", "Zebra", "ZEBRA", "user-0", "Cart ", "pupil", "Fleet", "\"mdm\"",
];

/// Oakfield has the location `hq` and the organisation `owned`. Zebra has the location `zebra`, and the
/// inventory `mdm` that Oakfield's sources also rely on.
///
/// `SN0000` holds a licence of both locations. `SN0003` is silent, and `SN0004` is in no inventory.
struct District {
    school: KnownSchool,
    other: Simulator,
}

impl District {
    async fn new() -> Self {
        let district = Self {
            school: KnownSchool::new(5).await,
            other: Simulator::start(Organisation::new(SMALL)).await.unwrap(),
        };
        let school = &district.school;
        school.list([
            fleet_host(0, 0),
            fleet_host(1, 0),
            fleet_host(2, 0),
            fleet_host(3, 400),
        ]);
        school.leave(0, 0);
        school.write("bursar.token", BURSAR);
        district
            .other
            .state()
            .app_names
            .insert(FIRST_APP.into(), "Zebra Paint".into());
        district.other.state().edit_assets()[0].available_count = 0;
        district.configure("");
        school.ok("sync").await;

        for serial in ["SN0000", "ZEBRA1"] {
            let licence = Assignment {
                adam_id: FIRST_APP.into(),
                pricing_param: "STDQ",
                serial_number: Some(serial.into()),
                client_user_id: None,
                extra: None,
            };
            district.other.state().assign(licence, 0);
        }
        assign_to_device(&school.apple, "1000000002", "SN0001");
        school.ok("sync").await;
        district
    }

    /// `rest` continues the reader's section, and may start other sections.
    fn configure(&self, rest: &str) {
        let sections = format!(
            "{}inventories = ['mdm']
             [http]
             auth_token = '{OPERATOR}'
             public_url = 'https://mirror.example.org'
             [customers.oakfield]
             name = 'Oakfield School'
             sources = ['hq', 'owned']
             [customers.zebra]
             name = 'Zebra College'
             sources = ['zebra', 'mdm']
             [readers.bursar]
             customers = ['oakfield']
             token_file = 'bursar.token'
             {rest}",
            apple_source("zebra", &self.other, "")
        );
        self.school.configure("", &sections);
    }

    /// Gives each endpoint an error that names the other customer.
    async fn add_error_text(&self) {
        let sql = "UPDATE mirror.endpoints SET last_error = 'already mirrored by zebra', delta_warning = 'zebra'";
        self.db.rows(sql).await;
        let sql = "UPDATE mirror.endpoints SET last_outcome = 'failed', failing_since = now() - interval '1 day'
                   WHERE endpoint = 'users'";
        self.db.rows(sql).await;
    }
}

impl std::ops::Deref for District {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.school
    }
}

async fn get_as(daemon: &Daemon, token: &str, path: &str) -> (u16, String) {
    let reply = daemon
        .request(Method::GET, path)
        .bearer_auth(token)
        .send()
        .await
        .unwrap();
    let warning = format!("{:?}", reply.headers().get("pagemirror-warning"));
    assert_no_trace_if(token == BURSAR, path, &warning);
    (reply.status().as_u16(), reply.text().await.unwrap())
}

async fn json_as(daemon: &Daemon, token: &str, path: &str) -> Value {
    let (status, body) = get_as(daemon, token, path).await;
    assert_eq!(status, 200, "{path}: {body}");
    serde_json::from_str(&body).unwrap()
}

#[track_caller]
fn assert_no_trace_if(is_reader: bool, place: &str, text: &str) {
    for trace in TRACES
        .iter()
        .chain(&[">mdm<", "=mdm", "mdm ("])
        .filter(|_| is_reader)
    {
        if let Some(at) = text.find(trace) {
            let start = text.floor_char_boundary(at.saturating_sub(200));
            panic!("{place} has `{trace}`: …{}", &text[start..at + trace.len()]);
        }
    }
}
