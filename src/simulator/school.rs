//! A simulated school, whose licences are as unevenly spread as those of a real location.
//!
//! Every device has the same few core apps. Each of the other apps has a number of assignments that
//! falls with its rank.

use super::catalogue::{client_user_id, pseudo_random, serial_number};
use super::organisation::{Rollout, device_assignment, total_count, user_assignment};
use super::{Assignment, Organisation, OwnedDevice, SimulatedBusiness, Size};
use chrono::Utc;
use fastrand::Rng;
use std::collections::HashSet;
use std::sync::Arc;

/// The number of devices that gives a school about 193,000 assignments, in 353 pages.
pub const SCHOOL_DEVICES: usize = 10_000;
/// The number of apps that every device has.
pub const CORE_APPS: usize = 15;
const OTHER_APPS: usize = 385;
/// The share of the devices that have the first of the other apps. The second app is on half as
/// many devices, the third on a third as many, and so on.
const FIRST_SHARE: f64 = 0.67;
const USERS: usize = 1200;
/// A position that puts a new assignment at the end of the listing.
const AT_END: usize = usize::MAX;

impl Organisation {
    /// Creates a school with this many enrolled devices. Its assignments are listed holder by
    /// holder, so each app's rows are spread over all the pages.
    pub fn school(devices: usize) -> Self {
        let mut organisation = Self::new(Size {
            assets: 0,
            assignments: 0,
            users: USERS,
            ..Size::DOCUMENTED
        });
        organisation.school.devices = (0..devices).map(serial_number).collect();
        organisation.last_holder_index = devices.max(USERS);

        // The school also owns a few spare devices, which are not enrolled.
        let spares = (0..devices / 100).map(|index| serial_number(index + (1 << 23)));
        organisation.business =
            SimulatedBusiness::new(organisation.devices().iter().cloned().chain(spares));

        let core_counts = std::iter::repeat_n(devices, CORE_APPS);
        let other_counts =
            (1..=OTHER_APPS).map(|rank| (devices as f64 * FIRST_SHARE / rank as f64) as usize);
        let mut assignments = Vec::new();
        for (index, count) in core_counts.chain(other_counts).enumerate() {
            assignments.extend(organisation.add_school_app(index, count));
        }

        assignments.sort_by_key(|(holder, _)| *holder);
        for (_, assignment) in assignments {
            organisation.assign(assignment, AT_END);
        }
        organisation.add_subscriptions(3, 8);
        organisation
    }

    /// Buys the app at `index`. Returns `count` assignments for the caller to make, each with the
    /// index of its holder.
    fn add_school_app(&mut self, index: usize, count: usize) -> Vec<(usize, Assignment)> {
        let spare = 5 + pseudo_random(index, count / 3 + 10);
        let adam_id = self.add_asset(total_count(index, count + spare));

        let is_for_users = index >= CORE_APPS && index % 5 == 4 && count <= USERS;
        let possible_holders = if is_for_users {
            USERS
        } else {
            self.devices().len()
        };
        let assignment_for = |holder: usize| {
            if is_for_users {
                user_assignment(adam_id.clone(), client_user_id(holder))
            } else {
                device_assignment(adam_id.clone(), self.devices()[holder].clone())
            }
        };

        // An app's holders are consecutive, because the pupils of a class have the same apps.
        let first_holder = pseudo_random(index, possible_holders);
        (0..count)
            .map(|offset| (first_holder + offset) % possible_holders)
            .map(|holder| (holder, assignment_for(holder)))
            .collect()
    }

    /// Returns the serial numbers of the enrolled devices. Only a school has any.
    pub fn devices(&self) -> &[Arc<str>] {
        &self.school.devices
    }

    /// Buys and enrols a new device, gives it the core apps, and returns its serial number.
    pub fn enrol_device(&mut self) -> Arc<str> {
        self.last_holder_index += 1;
        let serial = serial_number(self.last_holder_index);

        let core_apps: Vec<Arc<str>> = self
            .assets
            .iter()
            .take(CORE_APPS)
            .map(|asset| asset.adam_id.clone())
            .collect();
        for adam_id in core_apps {
            self.assign(device_assignment(adam_id, serial.clone()), AT_END);
        }
        self.school.devices.push(serial.clone());
        self.business.devices.push(OwnedDevice {
            added_at: Utc::now(),
            ..OwnedDevice::new(serial.clone())
        });
        serial
    }

    /// Removes devices from the MDM and from Apple Business, and revokes all their licences.
    pub fn retire_devices(&mut self, serials: &[Arc<str>]) {
        let retired: HashSet<&Arc<str>> = serials.iter().collect();
        self.school
            .devices
            .retain(|device| !retired.contains(device));
        self.business.release(|device| retired.contains(device));
        if let Some(rollout) = &mut self.school.rollout {
            rollout.waiting.retain(|device| !retired.contains(device));
        }
        self.revoke_where(|assignment| {
            assignment
                .serial_number
                .as_ref()
                .is_some_and(|serial| retired.contains(serial))
        });
    }

    /// Gives the app that is being rolled out to this many more devices. When every device has the
    /// app, a new app is bought and its rollout begins.
    pub fn roll_out(&mut self, devices: usize) {
        for _ in 0..devices {
            let mut rollout = match self.school.rollout.take() {
                Some(rollout) if !rollout.waiting.is_empty() => rollout,
                _ => Rollout {
                    adam_id: self.add_asset(self.devices().len() as i64),
                    waiting: self.devices().iter().cloned().collect(),
                },
            };
            if let Some(serial) = rollout.waiting.pop_front() {
                self.assign(device_assignment(rollout.adam_id.clone(), serial), AT_END);
            }
            self.school.rollout = Some(rollout);
        }
    }

    /// Makes the changes of a few weeks: devices are retired and enrolled, some small apps gain
    /// holders, and part of a rollout is done.
    pub fn simulate_weeks(&mut self, random: &mut Rng) {
        let retired = random.choose_multiple(self.devices().iter().cloned(), 20);
        self.retire_devices(&retired);
        let enrolled: Vec<Arc<str>> = (0..120).map(|_| self.enrol_device()).collect();

        let small_apps = self.assets.iter().skip(CORE_APPS).step_by(5).take(40);
        let growth: Vec<_> = small_apps
            .map(|asset| {
                let new_holders = asset.available_count.clamp(0, 150) as usize * 3 / 4;
                (asset.adam_id.clone(), new_holders)
            })
            .collect();
        for (adam_id, new_holders) in growth {
            for serial in random.choose_multiple(enrolled.iter().cloned(), new_holders) {
                self.assign(device_assignment(adam_id.clone(), serial), AT_END);
            }
        }

        self.roll_out(1500);
    }

    /// Makes a random change of a kind that only a school has, or leaves the change to the caller.
    /// Returns whether it made a change.
    pub(super) fn school_churn(&mut self, random: &mut Rng) -> bool {
        if self.devices().is_empty() {
            return false;
        }
        let Some(device) = random.choice(self.devices()).cloned() else {
            return false;
        };

        match random.u8(..10) {
            0..2 => {
                self.enrol_device();
            }
            2..4 => self.retire_devices(&[device]),
            4..6 => self.roll_out(25),
            _ => return false,
        }
        true
    }
}
