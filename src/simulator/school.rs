//! A school, which is as uneven as real locations are: every device holds the same few apps, and the
//! seats of the rest fall off with their rank.

use super::catalogue::{client_user_id, scatter, serial_number};
use super::organisation::{UNLIMITED, assignment};
use super::{Answer, Asked, Business, Organisation, OwnedDevice, Size};
use chrono::{Days, Utc};
use fastrand::Rng;
use serde_json::json;
use std::collections::HashSet;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64;

/// About 193,000 assignments in 353 pages.
pub const SCHOOL_DEVICES: usize = 10_000;
/// The apps that every device has.
pub const CORE_APPS: usize = 15;
const OTHER_APPS: usize = 385;
/// The first of the other apps is on this share of the devices, the second on half as many, and so on.
const FIRST_SHARE: f64 = 0.67;
const USERS: usize = 1200;

/// 0 is lost by the MDM, 1 unenrolled and 2 silent.
fn fate(serial: &str) -> u64 {
    xxh3_64(serial.as_bytes()) % 200
}

impl Organisation {
    /// Licences are listed holder by holder, so each app's rows are spread over all pages.
    pub fn school(devices: usize) -> Self {
        let mut school = Self::new(Size {
            assets: 0,
            assignments: 0,
            users: USERS,
            ..Size::DOCUMENTED
        });
        school.school.devices = (0..devices).map(serial_number).collect();
        school.holders = devices.max(USERS);
        // A few are still in their boxes.
        let spares = (0..devices / 100).map(|index| serial_number(index + (1 << 23)));
        school.business = Business::new(school.devices().iter().cloned().chain(spares));
        let ranked =
            (1..=OTHER_APPS).map(|rank| (devices as f64 * FIRST_SHARE / rank as f64) as usize);
        let mut seats = Vec::new();
        for (index, count) in std::iter::repeat_n(devices, CORE_APPS)
            .chain(ranked)
            .enumerate()
        {
            let bought = (count + 5 + scatter(index, count / 3 + 10)).next_multiple_of(5) as i64;
            let adam_id = school.add_asset(if index % 7 == 6 { UNLIMITED } else { bought });
            let is_for_users = index >= CORE_APPS && index % 5 == 4 && count <= USERS;
            let holders = if is_for_users { USERS } else { devices };
            // Neighbours, as a class shares its apps.
            seats.extend(
                (0..count)
                    .map(|seat| (scatter(index, holders) + seat) % holders)
                    .map(|holder| {
                        let serial = (!is_for_users).then(|| school.school.devices[holder].clone());
                        (
                            holder,
                            assignment(
                                adam_id.clone(),
                                serial,
                                is_for_users.then(|| client_user_id(holder)),
                            ),
                        )
                    }),
            );
        }
        seats.sort_by_key(|(holder, _)| *holder);
        seats
            .into_iter()
            .for_each(|(_, seat)| school.assign(seat, usize::MAX));
        school.add_subscriptions(3, 8);
        school
    }

    /// The serial numbers of a school's enrolled devices.
    pub fn devices(&self) -> &[Arc<str>] {
        &self.school.devices
    }

    /// A new device gets the apps that every device has.
    pub fn enrol_device(&mut self) -> Arc<str> {
        self.holders += 1;
        let serial = serial_number(self.holders);
        let core: Vec<Arc<str>> = self
            .assets
            .iter()
            .take(CORE_APPS)
            .map(|asset| asset.adam_id.clone())
            .collect();
        core.into_iter().for_each(|adam_id| {
            self.assign(assignment(adam_id, Some(serial.clone()), None), usize::MAX)
        });
        self.school.devices.push(serial.clone());
        self.business.devices.push(OwnedDevice {
            added_at: Utc::now(),
            ..OwnedDevice::new(serial.clone())
        });
        serial
    }

    /// They lose every licence.
    pub fn retire_devices(&mut self, serials: &[Arc<str>]) {
        let retired: HashSet<&Arc<str>> = serials.iter().collect();
        self.school
            .devices
            .retain(|device| !retired.contains(device));
        self.business.release(|device| retired.contains(device));
        self.school
            .rollout
            .iter_mut()
            .for_each(|(_, waiting)| waiting.retain(|device| !retired.contains(device)));
        self.revoke_where(|assignment| {
            assignment
                .serial_number
                .as_ref()
                .is_some_and(|serial| retired.contains(serial))
        });
    }

    /// Gives the app being rolled out to this many more devices. Once all have it, buys the next.
    pub fn roll_out(&mut self, devices: usize) {
        for _ in 0..devices {
            let (adam_id, mut waiting) = match self
                .school
                .rollout
                .take()
                .filter(|(_, waiting)| !waiting.is_empty())
            {
                Some(rollout) => rollout,
                None => (
                    self.add_asset(self.devices().len() as i64),
                    self.devices().iter().cloned().collect(),
                ),
            };
            if let Some(serial) = waiting.pop_front() {
                self.assign(assignment(adam_id.clone(), Some(serial), None), usize::MAX);
            }
            self.school.rollout = Some((adam_id, waiting));
        }
    }

    /// What a few weeks bring: new and retired devices, part of a rollout, and small apps that catch on.
    pub fn pass_weeks(&mut self, random: &mut Rng) {
        let retired = random.choose_multiple(self.devices().iter().cloned(), 20);
        self.retire_devices(&retired);
        let enrolled: Vec<Arc<str>> = (0..120).map(|_| self.enrol_device()).collect();
        let small_apps = self.assets.iter().skip(CORE_APPS).step_by(5).take(40);
        let growth: Vec<_> = small_apps
            .map(|asset| {
                (
                    asset.adam_id.clone(),
                    asset.available_count.clamp(0, 150) as usize * 3 / 4,
                )
            })
            .collect();
        for (adam_id, seats) in growth {
            for serial in random.choose_multiple(enrolled.iter().cloned(), seats) {
                self.assign(assignment(adam_id.clone(), Some(serial), None), usize::MAX);
            }
        }
        self.roll_out(1500);
    }

    /// Sells a few of the devices that the MDM has lost, which keep their licences.
    pub fn sell_lost_devices(&mut self) {
        self.business
            .release(|serial| fate(serial) == 0 && serial.ends_with(['1', '5', '9']));
    }

    /// The devices as the MDM Iru would list them. Some it has lost, and some are unenrolled or silent.
    pub(super) fn inventory(&self, asked: &Asked) -> Answer {
        let number = |name| {
            asked
                .param(name)
                .and_then(|number| number.parse().ok())
                .unwrap_or(0)
        };
        let listed = self
            .devices()
            .iter()
            .filter(|serial| fate(serial) != 0)
            .skip(number("offset"))
            .take(number("limit"));
        let device = |serial: &Arc<str>| {
            let seen = Utc::now().date_naive() - Days::new(if fate(serial) < 3 { 200 } else { 0 });
            json!({
                "device_id": serial.to_lowercase(), "serial_number": serial, "device_name": format!("iPad {}", xxh3_64(serial.as_bytes()) / 200 % 100_000),
                "model": "iPad (10th generation)", "user": "", "mdm_enabled": fate(serial) != 1,
                "last_check_in": format!("{seen}T00:00:00Z"),
            })
        };
        Answer::json(200, &listed.map(device).collect::<Vec<_>>())
    }

    /// Returns whether it made a change.
    pub(super) fn school_churn(&mut self, random: &mut Rng) -> bool {
        let Some(device) = self
            .devices()
            .first()
            .and_then(|_| random.choice(self.devices()))
            .cloned()
        else {
            return false;
        };
        match random.u8(..10) {
            0..2 => drop(self.enrol_device()),
            2..4 => self.retire_devices(&[device]),
            4..6 => self.roll_out(25),
            _ => return false,
        }
        true
    }
}
