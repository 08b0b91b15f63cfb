//! One location's data, and the changes that an MDM would make to it.

use super::business::SimulatedBusiness;
use super::catalogue::{FIRST_ADAM_ID, app_name, client_user_id, pseudo_random, serial_number};
use super::{Asset, Assignment, Behaviour, Subscription, SubscriptionHolder, User};
use chrono::{TimeDelta, Utc};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, OnceLock};

/// The `totalCount` of an app that has unlimited licences.
pub const UNLIMITED: i64 = i32::MAX as i64;

/// How many records of each kind an organisation starts with, and how many fit on a page.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Size {
    pub assets: usize,
    pub assignments: usize,
    pub users: usize,
    pub page_size: usize,
}

impl Size {
    /// The size of the listing in Apple's documentation, which has 353 pages of 549 assignments.
    pub const DOCUMENTED: Self = Self {
        assets: 400,
        assignments: 353 * 549,
        users: 1200,
        page_size: 549,
    };
}

/// A record, and the tick of its last change.
pub(super) struct Versioned<T> {
    pub record: T,
    pub changed_at: u64,
}

/// A logical clock that advances with each change. Each endpoint's field is the tick of its last
/// change, from which its `versionId` is made.
#[derive(Default)]
pub(super) struct Ticks {
    pub now: u64,
    pub assets: u64,
    pub assignments: u64,
    pub users: u64,
    pub subscriptions: u64,
}

/// The state that only a simulated school has. It is empty for any other organisation.
#[derive(Default)]
pub(super) struct SchoolState {
    /// The serial numbers of the enrolled devices.
    pub devices: Vec<Arc<str>>,
    pub rollout: Option<Rollout>,
}

/// An app that is being assigned to every device, a few devices at a time.
pub(super) struct Rollout {
    pub adam_id: Arc<str>,
    /// The devices that do not have the app yet.
    pub waiting: VecDeque<Arc<str>>,
}

/// All the data that the simulator serves. Tests change it through the methods, which keep the
/// counts and versions consistent.
pub struct Organisation {
    pub behaviour: Behaviour,
    /// The organisation's account with Apple Business, which lists the devices that it owns.
    pub business: SimulatedBusiness,
    /// The names that the metadata lookup returns, by the app's id.
    pub app_names: BTreeMap<Arc<str>, String>,
    pub(super) assets: Vec<Asset>,
    pub(super) assignments: Vec<Versioned<Assignment>>,
    /// A cache of each asset's positions in `assignments`, so that serving a page for one asset
    /// does not search all the assignments.
    positions: OnceLock<HashMap<Arc<str>, Vec<usize>>>,
    /// The assignments that have been revoked, for `Revocations::LookLive`.
    pub(super) revoked: Vec<Versioned<Assignment>>,
    pub(super) users: Vec<Versioned<User>>,
    pub(super) subscriptions: Vec<Subscription>,
    /// The users who have a seat in a subscription.
    pub(super) seats: Vec<SubscriptionHolder>,
    /// The users who administer a subscription.
    pub(super) admins: Vec<SubscriptionHolder>,
    pub(super) ticks: Ticks,
    /// The highest index that may have been given to a device or user. New devices and users are
    /// numbered above it, so that no id is used twice.
    pub(super) last_holder_index: usize,
    pub(super) school: SchoolState,
}

impl Organisation {
    /// Creates an organisation whose assignments are spread evenly over its assets.
    pub fn new(size: Size) -> Self {
        let per_asset = size.assignments.div_ceil(size.assets.max(1));
        let mut organisation = Self {
            behaviour: Behaviour {
                page_size: size.page_size.max(1),
                ..Behaviour::default()
            },
            business: SimulatedBusiness::new([]),
            app_names: BTreeMap::new(),
            assets: Vec::new(),
            assignments: Vec::with_capacity(size.assignments),
            positions: OnceLock::new(),
            revoked: Vec::new(),
            users: (0..size.users)
                .map(|index| Versioned {
                    record: made_up_user(index),
                    changed_at: 0,
                })
                .collect(),
            subscriptions: Vec::new(),
            seats: Vec::new(),
            admins: Vec::new(),
            ticks: Ticks::default(),
            last_holder_index: per_asset.max(size.users),
            school: SchoolState::default(),
        };

        for index in 0..size.assets {
            let spare = 5 + pseudo_random(index, per_asset + 10);
            organisation.add_asset(total_count(index, per_asset + spare));
        }
        organisation.add_initial_assignments(size, per_asset);
        organisation.add_subscriptions(size.assets.min(3), size.users.min(8));
        organisation
    }

    /// Gives one assignment to each asset in rotation, so that each asset's rows are spread over
    /// all the pages. Every fifth asset is assigned to users, for as long as there are users left.
    fn add_initial_assignments(&mut self, size: Size, per_asset: usize) {
        if size.assets == 0 {
            return;
        }

        // The ids are made once, so that all the assignments of a holder share one allocation.
        let serial_numbers: Vec<_> = (0..per_asset).map(serial_number).collect();
        let user_ids: Vec<_> = (0..per_asset).map(client_user_id).collect();

        for index in 0..size.assignments {
            let position = index % size.assets;
            let holder = index / size.assets;
            let asset = &mut self.assets[position];

            let is_for_user = position % 5 == 4 && holder < size.users;
            let record = if is_for_user {
                user_assignment(asset.adam_id.clone(), user_ids[holder].clone())
            } else {
                device_assignment(asset.adam_id.clone(), serial_numbers[holder].clone())
            };
            adjust_counts(asset, 1);
            self.assignments.push(Versioned {
                record,
                changed_at: 0,
            });
        }
    }

    pub fn assets(&self) -> &[Asset] {
        &self.assets
    }

    /// Returns the positions of one asset's assignments in the listing of all assignments.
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
        self.assignments.iter().map(|row| &row.record)
    }

    pub fn users(&self) -> impl ExactSizeIterator<Item = &User> {
        self.users.iter().map(|row| &row.record)
    }

    pub fn subscriptions(&self) -> &[Subscription] {
        &self.subscriptions
    }

    /// Adds an app with `total_count` licences, and returns its id.
    pub fn add_asset(&mut self, total_count: i64) -> Arc<str> {
        // The new id follows the last generated id. A test may have added ids of other forms.
        let index_after = |asset: &Asset| {
            let id: usize = asset.adam_id.parse().ok()?;
            id.checked_sub(FIRST_ADAM_ID - 1)
        };
        let index = self.assets.iter().rev().find_map(index_after).unwrap_or(0);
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

    /// Returns the assets for editing, and advances their version. The assignments are not changed,
    /// so a count that is edited here stops agreeing with them.
    pub fn edit_assets(&mut self) -> &mut Vec<Asset> {
        self.ticks.assets = self.tick();
        &mut self.assets
    }

    /// Returns the subscriptions for editing, and advances their version.
    pub fn edit_subscriptions(&mut self) -> &mut Vec<Subscription> {
        self.ticks.subscriptions = self.tick();
        &mut self.subscriptions
    }

    /// Removes an asset, and revokes all its assignments.
    pub fn remove_asset(&mut self, adam_id: &str) {
        self.revoke_where(|assignment| &*assignment.adam_id == adam_id);
        self.edit_assets()
            .retain(|asset| &*asset.adam_id != adam_id);
    }

    /// Gives a licence to a new device, at `position` in the listing.
    pub fn assign_new_device(&mut self, adam_id: &str, position: usize) -> Assignment {
        self.last_holder_index += 1;
        let record = device_assignment(adam_id, serial_number(self.last_holder_index));
        self.assign(record.clone(), position);
        record
    }

    /// Inserts an assignment at `position` in the listing, or last if `position` is past the end.
    pub fn assign(&mut self, record: Assignment, position: usize) {
        self.record_assignment_change(&record.adam_id, 1);

        let is_same_assignment = |other: &Assignment| {
            other.adam_id == record.adam_id
                && other.serial_number == record.serial_number
                && other.client_user_id == record.client_user_id
        };
        self.revoked
            .retain(|revoked| !is_same_assignment(&revoked.record));

        let position = position.min(self.assignments.len());
        let changed_at = self.ticks.now;
        self.assignments
            .insert(position, Versioned { record, changed_at });
    }

    /// Takes back the licence at `position` in the listing.
    pub fn revoke(&mut self, position: usize) -> Assignment {
        let record = self.assignments.remove(position).record;
        self.record_revocation(record.clone());
        record
    }

    pub fn revoke_where(&mut self, mut is_revoked: impl FnMut(&Assignment) -> bool) {
        let revoked: Vec<_> = self
            .assignments
            .extract_if(.., |row| is_revoked(&row.record))
            .collect();
        for row in revoked {
            self.record_revocation(row.record);
        }
    }

    pub fn add_user(&mut self, record: User) {
        self.ticks.users = self.tick();
        self.users.push(Versioned {
            record,
            changed_at: self.ticks.now,
        });
    }

    /// Returns a user for editing, and marks the row as changed, so that the next delta has it.
    pub fn edit_user(&mut self, position: usize) -> &mut User {
        self.ticks.users = self.tick();
        self.users[position].changed_at = self.ticks.now;
        &mut self.users[position].record
    }

    /// Removes a user's row without a trace in any delta. Apple does not rule this out.
    pub fn erase_user(&mut self, position: usize) -> User {
        self.ticks.users = self.tick();
        self.users.remove(position).record
    }

    /// Makes the API reject a delta from any `versionId` that it has given out so far.
    pub fn expire_versions(&mut self) {
        let now = self.tick();
        self.behaviour.oldest_valid_tick = now;
        self.ticks = Ticks {
            now,
            assets: now,
            assignments: now,
            users: now,
            subscriptions: now,
        };
    }

    /// Updates the counts for an assignment that has been removed, and remembers it as revoked.
    fn record_revocation(&mut self, record: Assignment) {
        self.record_assignment_change(&record.adam_id, -1);
        self.revoked.push(Versioned {
            record,
            changed_at: self.ticks.now,
        });
    }

    /// Adds `change` to an asset's assigned count, and advances the versions of both the assets and
    /// the assignments.
    fn record_assignment_change(&mut self, adam_id: &str, change: i64) {
        let asset = self
            .edit_assets()
            .iter_mut()
            .find(|asset| &*asset.adam_id == adam_id);
        if let Some(asset) = asset {
            adjust_counts(asset, change);
        }

        self.ticks.assignments = self.ticks.now;
        self.positions = OnceLock::new();
    }

    /// Advances the clock, and returns the new tick.
    fn tick(&mut self) -> u64 {
        self.ticks.now += 1;
        self.ticks.now
    }

    /// Adds subscriptions that each have `seats` users. The first user administers the subscription
    /// and has a seat that is expiring. The other seats are renewing.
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

            let renewing = seats.saturating_sub(1) as i64;
            let expiring = seats.min(1) as i64;
            let split = |renewing: i64, expiring: i64| {
                BTreeMap::from([("renewing", renewing), ("expiring", expiring)])
            };
            let period_end = Utc::now() + TimeDelta::days(20 + 100 * index as i64);
            self.subscriptions.push(Subscription {
                parent_adam_id: Some((FIRST_ADAM_ID + index) as i64),
                adam_id,
                status: "ACTIVE",
                period_end_date: period_end.format("%F").to_string(),
                counts: BTreeMap::from([
                    ("assigned", split(renewing, expiring)),
                    ("available", split(2, 0)),
                    ("total", split(renewing + 2, expiring)),
                ]),
            });
        }
    }
}

/// Returns how many licences are bought of the app at `index`. Every seventh app has unlimited
/// licences, and the others are bought in fives.
pub(super) fn total_count(index: usize, needed: usize) -> i64 {
    if index % 7 == 6 {
        UNLIMITED
    } else {
        needed.next_multiple_of(5) as i64
    }
}

fn adjust_counts(asset: &mut Asset, change: i64) {
    asset.assigned_count += change;
    // When the licences run out, another is bought.
    asset.total_count = asset.total_count.max(asset.assigned_count);
    asset.available_count = asset.total_count - asset.assigned_count;
}

pub(super) fn device_assignment(adam_id: impl Into<Arc<str>>, serial: Arc<str>) -> Assignment {
    Assignment {
        adam_id: adam_id.into(),
        pricing_param: "STDQ",
        serial_number: Some(serial),
        client_user_id: None,
        extra: None,
    }
}

pub(super) fn user_assignment(adam_id: Arc<str>, user_id: Arc<str>) -> Assignment {
    Assignment {
        adam_id,
        pricing_param: "STDQ",
        serial_number: None,
        client_user_id: Some(user_id),
        extra: None,
    }
}

/// Returns the made-up user at `index`. A few users are retired, only invited, or have no email.
pub(super) fn made_up_user(index: usize) -> User {
    let status = match index % 20 {
        7 => "Retired",
        3 | 13 => "Registered",
        _ => "Associated",
    };
    User {
        client_user_id: client_user_id(index),
        status,
        email: (index % 11 != 10).then(|| format!("user{index}@example.org")),
        id_hash: (status != "Registered")
            .then(|| format!("hash{:08x}", pseudo_random(index, 1 << 31))),
        invite_code: (status == "Registered").then(|| format!("invite-code-{index}")),
        extra: None,
    }
}
