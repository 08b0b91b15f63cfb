//! A site with one source, `hq`, and the simulator behind it.

use super::{
    Assignment, ExtraFields, Organisation, ReceivedRequest, Simulator, Site, Size, assert_same,
    content_token, source,
};
use chrono::{TimeDelta, Utc};
use serde_json::value::RawValue;
use std::ops::Deref;

/// Twenty pages of assignments and two of users.
pub const SMALL: Size = Size {
    assets: 10,
    assignments: 400,
    users: 40,
    page_size: 20,
};
/// Enough that rows reach Postgres while later pages are still to come.
pub const LARGE: Size = Size {
    assets: 20,
    assignments: 20_000,
    users: 10,
    page_size: 500,
};
pub const LOCATION: &str = "1001";
pub const FIRST_APP: &str = "1000000001";

pub struct Apple {
    pub site: Site,
    pub simulator: Simulator,
}

pub fn token(location: &str, days_left: i64) -> String {
    content_token(location, Utc::now() + TimeDelta::days(days_left))
}

/// The section of a further source, whose name is also its location.
pub fn apple_source(name: &str, simulator: &Simulator, keys: &str) -> String {
    source(
        name,
        &format!(
            "kind = 'apple_vpp'\nbase_url = '{}'\ntoken = '{}'\n{keys}",
            simulator.base_url(),
            token(name, 300)
        ),
    )
}

impl Deref for Apple {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}

impl Apple {
    /// `keys` go to the source's section, and may start other sections.
    pub async fn new(size: Size, keys: &str) -> Self {
        Self::of(Organisation::new(size), keys).await
    }

    pub async fn of(organisation: Organisation, keys: &str) -> Self {
        let apple = Self {
            simulator: Simulator::start(organisation).await.unwrap(),
            site: Site::new("").await,
        };
        apple.write("hq.vpptoken", token(LOCATION, 300));
        apple.reconfigure(keys);
        apple.simulator.record();
        apple
    }

    /// After a first load, with an empty log of requests.
    pub async fn synced(size: Size, keys: &str) -> Self {
        let apple = Self::new(size, keys).await;
        apple.ok("sync").await;
        apple.simulator.record();
        apple
    }

    pub fn reconfigure(&self, keys: &str) {
        let base_url = self.simulator.base_url();
        self.configure(&source(
            "hq",
            &format!(
                "kind = 'apple_vpp'\nbase_url = '{base_url}'\ntoken_file = 'hq.vpptoken'\n{keys}"
            ),
        ));
    }

    pub fn upstream(&self) -> parking_lot::MappedMutexGuard<'_, Organisation> {
        self.simulator.state()
    }

    pub fn requests_to(&self, endpoint: &str) -> Vec<ReceivedRequest> {
        self.simulator
            .log()
            .into_iter()
            .filter(|asked| is_for(asked, endpoint))
            .collect()
    }

    pub fn upstream_assignments(&self) -> Vec<String> {
        self.upstream().assignments().map(line).collect()
    }

    pub async fn assignments(&self) -> Vec<String> {
        self.db.rows("SELECT adam_id, serial_number, client_user_id FROM vpp.assignments WHERE source = 'hq'").await
    }

    pub async fn assignments_snapshot(&self) -> String {
        self.snapshot("vpp.assignments", "assignments").await
    }

    pub async fn assert_assignments_exact(&self) {
        assert_same(self.assignments().await, self.upstream_assignments());
    }

    /// Compares with the simulator's own state, not with anything that pagemirror has read.
    pub async fn assert_exact(&self) {
        self.assert_assignments_exact().await;
        let assets = self
            .db
            .rows("SELECT adam_id, assigned_count, total_count FROM vpp.assets WHERE source = 'hq'")
            .await;
        let users = self
            .db
            .rows(
                "SELECT client_user_id, status, email, id_hash FROM vpp.users WHERE source = 'hq'",
            )
            .await;
        let upstream = self.upstream();
        let asset = |asset: &super::Asset| {
            format!(
                "{}|{}|{}",
                asset.adam_id, asset.assigned_count, asset.total_count
            )
        };
        assert_same(assets, upstream.assets().iter().map(asset).collect());
        let user = |user: &super::User| {
            format!(
                "{}|{}|{}|{}",
                user.client_user_id,
                user.status,
                cell(&user.email),
                cell(&user.id_hash)
            )
        };
        assert_same(users, upstream.users().map(user).collect());
    }
}

pub fn line(assignment: &Assignment) -> String {
    format!(
        "{}|{}|{}",
        assignment.adam_id,
        cell(&assignment.serial_number),
        cell(&assignment.client_user_id)
    )
}

fn cell(value: &Option<impl Deref<Target = str>>) -> &str {
    value.as_deref().unwrap_or("-")
}

pub fn is_for(asked: &ReceivedRequest, endpoint: &str) -> bool {
    asked.path.strip_prefix("/mdm/v2/") == Some(endpoint)
}

/// Whether this asks for that page of all the assignments, or of their delta.
pub fn is_page(asked: &ReceivedRequest, index: usize) -> bool {
    is_for(asked, "assignments")
        && asked.param("adamId").is_none()
        && asked.param("pageIndex").unwrap_or("0") == index.to_string()
}

pub fn extra(name: &str, json: &str) -> ExtraFields {
    Some(Box::new(
        [(
            name.to_owned(),
            RawValue::from_string(json.to_owned()).unwrap(),
        )]
        .into(),
    ))
}
