//! One location's data, and the changes that an MDM would make to it.

use super::business::Business;
use super::catalogue::{FIRST_ADAM_ID, app_name, client_user_id, scatter, serial_number};
use super::{Asset, Assignment, Behaviour, Subscription, SubscriptionHolder, User};
use chrono::{TimeDelta, Utc};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, OnceLock};

pub const UNLIMITED: i64 = i32::MAX as i64;

#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Size {
    pub assets: usize,
    pub assignments: usize,
    pub users: usize,
    pub page_size: usize,
}

impl Size {
    /// The listing in Apple's documentation: 353 pages of 549.
    pub const DOCUMENTED: Self = Self {
        assets: 400,
        assignments: 353 * 549,
        users: 1200,
        page_size: 549,
    };
}

/// A record, and the tick of its last change.
pub(super) struct Stamped<T> {
    pub record: T,
    pub changed: u64,
}

/// The tick of each endpoint's last change, which is its version.
#[derive(Default)]
pub(super) struct Ticks {
    pub now: u64,
    pub assets: u64,
    pub assignments: u64,
    pub users: u64,
    pub subscriptions: u64,
}

/// Empty for an organisation that is no school.
#[derive(Default)]
pub(super) struct School {
    pub devices: Vec<Arc<str>>,
    /// The app being rolled out, and the devices that are still to get it.
    pub rollout: Option<(Arc<str>, VecDeque<Arc<str>>)>,
}

pub struct Organisation {
    pub behaviour: Behaviour,
    /// The devices that it owns.
    pub business: Business,
    /// What the lookup knows, by id.
    pub app_names: BTreeMap<Arc<str>, String>,
    pub(super) assets: Vec<Asset>,
    pub(super) assignments: Vec<Stamped<Assignment>>,
    /// Each asset's positions in `assignments`, so that a page of one asset does not cost a search of them all.
    positions: OnceLock<HashMap<Arc<str>, Vec<usize>>>,
    pub(super) revoked: Vec<Stamped<Assignment>>,
    pub(super) users: Vec<Stamped<User>>,
    pub(super) subscriptions: Vec<Subscription>,
    pub(super) seats: Vec<SubscriptionHolder>,
    pub(super) admins: Vec<SubscriptionHolder>,
    pub(super) ticks: Ticks,
    /// How many devices and users there have ever been, so that new ones are new.
    pub(super) holders: usize,
    pub(super) school: School,
}

impl Organisation {
    /// Assignments are dealt to the assets in turn, so each asset's rows are spread over all pages.
    pub fn new(size: Size) -> Self {
        let per_asset = size.assignments.div_ceil(size.assets.max(1));
        let mut organisation = Self {
            behaviour: Behaviour {
                page_size: size.page_size.max(1),
                ..Behaviour::default()
            },
            business: Business::new([]),
            app_names: BTreeMap::new(),
            assets: Vec::new(),
            assignments: Vec::with_capacity(size.assignments),
            positions: OnceLock::new(),
            revoked: Vec::new(),
            users: (0..size.users)
                .map(|index| Stamped {
                    record: user(index),
                    changed: 0,
                })
                .collect(),
            subscriptions: Vec::new(),
            seats: Vec::new(),
            admins: Vec::new(),
            ticks: Ticks::default(),
            holders: per_asset.max(size.users),
            school: School::default(),
        };
        for index in 0..size.assets {
            let spare = 5 + scatter(index, per_asset + 10);
            organisation.add_asset(if index % 7 == 6 {
                UNLIMITED
            } else {
                (per_asset + spare).next_multiple_of(5) as i64
            });
        }
        let holders: Vec<_> = (0..per_asset)
            .map(|index| (serial_number(index), client_user_id(index)))
            .collect();
        for index in (0..size.assignments).filter(|_| size.assets > 0) {
            let (position, holder) = (index % size.assets, index / size.assets);
            let (asset, (serial, user)) =
                (&mut organisation.assets[position], holders[holder].clone());
            let to_user = position % 5 == 4 && holder < size.users;
            let record = assignment(
                asset.adam_id.clone(),
                (!to_user).then_some(serial),
                to_user.then_some(user),
            );
            count(asset, 1);
            organisation
                .assignments
                .push(Stamped { record, changed: 0 });
        }
        organisation.add_subscriptions(size.assets.min(3), size.users.min(8));
        organisation
    }

    pub fn assets(&self) -> &[Asset] {
        &self.assets
    }

    pub(super) fn positions_of(&self, adam_id: &str) -> &[usize] {
        let positions = self.positions.get_or_init(|| {
            let mut positions = HashMap::<_, Vec<_>>::new();
            for (position, row) in self.assignments().enumerate() {
                positions
                    .entry(row.adam_id.clone())
                    .or_default()
                    .push(position);
            }
            positions
        });
        positions.get(adam_id).map_or(&[], Vec::as_slice)
    }

    pub fn assignments(&self) -> impl ExactSizeIterator<Item = &Assignment> {
        self.assignments.iter().map(|stamped| &stamped.record)
    }

    pub fn users(&self) -> impl ExactSizeIterator<Item = &User> {
        self.users.iter().map(|stamped| &stamped.record)
    }

    pub fn subscriptions(&self) -> &[Subscription] {
        &self.subscriptions
    }

    pub fn add_asset(&mut self, total_count: i64) -> Arc<str> {
        let index = self.assets.iter().rev().find_map(|asset| {
            asset
                .adam_id
                .parse::<usize>()
                .ok()?
                .checked_sub(FIRST_ADAM_ID - 1)
        });
        let index = index.unwrap_or(0);
        let adam_id: Arc<str> = (FIRST_ADAM_ID + index).to_string().into();
        self.app_names.insert(adam_id.clone(), app_name(index));
        self.edit_assets().push(Asset {
            adam_id: adam_id.clone(),
            pricing_param: "STDQ",
            product_type: "App",
            assigned_count: 0,
            available_count: total_count,
            retired_count: 0,
            total_count,
            device_assignable: true,
            revocable: true,
            supported_platforms: vec!["iOS"],
            extra: None,
        });
        adam_id
    }

    /// Changes assets alone: a count changed here no longer agrees with the assignments.
    pub fn edit_assets(&mut self) -> &mut Vec<Asset> {
        self.ticks.assets = self.tick();
        &mut self.assets
    }

    pub fn edit_subscriptions(&mut self) -> &mut Vec<Subscription> {
        self.ticks.subscriptions = self.tick();
        &mut self.subscriptions
    }

    /// With all its assignments.
    pub fn remove_asset(&mut self, adam_id: &str) {
        self.revoke_where(|assignment| &*assignment.adam_id == adam_id);
        self.edit_assets()
            .retain(|asset| &*asset.adam_id != adam_id);
    }

    /// Gives a licence to a new device, at `position` in the listing.
    pub fn assign_new_device(&mut self, adam_id: &str, position: usize) -> Assignment {
        self.holders += 1;
        let record = assignment(adam_id, Some(serial_number(self.holders)), None);
        self.assign(record.clone(), position);
        record
    }

    pub fn assign(&mut self, record: Assignment, position: usize) {
        self.count(&record.adam_id, 1);
        let key = |a: &Assignment| {
            (
                a.adam_id.clone(),
                a.serial_number.clone(),
                a.client_user_id.clone(),
            )
        };
        self.revoked
            .retain(|ghost| key(&ghost.record) != key(&record));
        self.assignments.insert(
            position.min(self.assignments.len()),
            Stamped {
                record,
                changed: self.ticks.now,
            },
        );
    }

    /// Takes back the licence at `position` in the listing.
    pub fn revoke(&mut self, position: usize) -> Assignment {
        let record = self.assignments.remove(position).record;
        self.bury(record.clone());
        record
    }

    pub fn revoke_where(&mut self, mut is_revoked: impl FnMut(&Assignment) -> bool) {
        let revoked: Vec<_> = self
            .assignments
            .extract_if(.., |stamped| is_revoked(&stamped.record))
            .collect();
        revoked
            .into_iter()
            .for_each(|stamped| self.bury(stamped.record));
    }

    pub fn add_user(&mut self, record: User) {
        self.ticks.users = self.tick();
        self.users.push(Stamped {
            record,
            changed: self.ticks.now,
        });
    }

    pub fn edit_user(&mut self, position: usize) -> &mut User {
        self.ticks.users = self.tick();
        self.users[position].changed = self.ticks.now;
        &mut self.users[position].record
    }

    /// The row vanishes without a trace in any delta. Apple does not say that this cannot happen.
    pub fn erase_user(&mut self, position: usize) -> User {
        self.ticks.users = self.tick();
        self.users.remove(position).record
    }

    /// Every `versionId` given out so far is refused from now on.
    pub fn expire_versions(&mut self) {
        let now = self.tick();
        self.behaviour.oldest_version = now;
        self.ticks = Ticks {
            now,
            assets: now,
            assignments: now,
            users: now,
            subscriptions: now,
        };
    }

    fn bury(&mut self, record: Assignment) {
        self.count(&record.adam_id, -1);
        self.revoked.push(Stamped {
            record,
            changed: self.ticks.now,
        });
    }

    fn count(&mut self, adam_id: &str, change: i64) {
        if let Some(asset) = self
            .edit_assets()
            .iter_mut()
            .find(|asset| &*asset.adam_id == adam_id)
        {
            count(asset, change);
        }
        self.ticks.assignments = self.ticks.now;
        self.positions.take();
    }

    fn tick(&mut self) -> u64 {
        self.ticks.now += 1;
        self.ticks.now
    }

    pub(super) fn add_subscriptions(&mut self, subscriptions: usize, seats: usize) {
        for index in 0..subscriptions {
            let adam_id = 6_000_000_001 + index as i64;
            let holder = |user, renewing| SubscriptionHolder {
                adam_id,
                client_user_id: client_user_id(user),
                renewing,
            };
            self.seats
                .extend((0..seats).map(|user| holder(user, Some(user > 0))));
            self.admins
                .extend((0..seats.min(1)).map(|user| holder(user, None)));
            let (renewing, expiring) = (seats.saturating_sub(1) as i64, seats.min(1) as i64);
            let counts = [
                ("assigned", renewing, expiring),
                ("available", 2, 0),
                ("total", renewing + 2, expiring),
            ];
            self.subscriptions.push(Subscription {
                parent_adam_id: Some((FIRST_ADAM_ID + index) as i64),
                adam_id,
                status: "ACTIVE",
                period_end_date: (Utc::now() + TimeDelta::days(20 + 100 * index as i64))
                    .format("%F")
                    .to_string(),
                counts: counts
                    .map(|(name, on, off)| {
                        (name, BTreeMap::from([("renewing", on), ("expiring", off)]))
                    })
                    .into(),
            });
        }
    }
}

fn count(asset: &mut Asset, change: i64) {
    asset.assigned_count += change;
    // When the licences run out, another is bought.
    asset.total_count = asset.total_count.max(asset.assigned_count);
    asset.available_count = asset.total_count - asset.assigned_count;
}

pub(super) fn assignment(
    adam_id: impl Into<Arc<str>>,
    serial_number: Option<Arc<str>>,
    client_user_id: Option<Arc<str>>,
) -> Assignment {
    Assignment {
        adam_id: adam_id.into(),
        pricing_param: "STDQ",
        serial_number,
        client_user_id,
        extra: None,
    }
}

pub(super) fn user(index: usize) -> User {
    let status = match index % 20 {
        7 => "Retired",
        3 | 13 => "Registered",
        _ => "Associated",
    };
    User {
        client_user_id: client_user_id(index),
        status,
        email: (index % 11 != 10).then(|| format!("user{index}@example.org")),
        id_hash: (status != "Registered").then(|| format!("hash{:08x}", scatter(index, 1 << 31))),
        invite_code: (status == "Registered").then(|| format!("invite-code-{index}")),
        extra: None,
    }
}
