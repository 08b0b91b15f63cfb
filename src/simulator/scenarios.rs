//! Chooses and times the changes whose cost the tests and the benchmark measure.

use super::{InjectedFault, Organisation, Simulator};
use std::collections::HashMap;
use std::sync::Arc;

impl Organisation {
    /// Returns up to `limit` devices for which `is_wanted` accepts the number of licences that the
    /// device has. The devices are taken at even intervals from the whole school.
    pub fn devices_holding(
        &self,
        is_wanted: impl Fn(usize) -> bool,
        limit: usize,
    ) -> Vec<Arc<str>> {
        let mut licence_counts: HashMap<&str, usize> = HashMap::new();
        for assignment in self.assignments() {
            if let Some(serial) = assignment.serial_number.as_deref() {
                *licence_counts.entry(serial).or_default() += 1;
            }
        }
        let licences_of = |serial: &str| licence_counts.get(serial).copied().unwrap_or(0);

        let candidates: Vec<_> = self
            .devices()
            .iter()
            .filter(|serial| is_wanted(licences_of(serial)))
            .collect();
        let interval = (candidates.len() / limit.max(1)).max(1);
        candidates
            .into_iter()
            .step_by(interval)
            .take(limit)
            .cloned()
            .collect()
    }

    /// Returns a device that has the last of the apps that are assigned to devices. A new school
    /// lists its apps from the largest to the smallest, so that app is on the fewest devices.
    pub fn device_with_a_small_app(&self) -> Option<Arc<str>> {
        self.assignments()
            .filter(|assignment| assignment.serial_number.is_some())
            .max_by_key(|assignment| &assignment.adam_id)?
            .serial_number
            .clone()
    }
}

impl Simulator {
    /// Makes a change before each request is answered, until the hook is cleared.
    pub fn write_between_requests(
        &self,
        mut write: impl FnMut(&mut Organisation) + Send + 'static,
    ) {
        self.set_hook(move |_, organisation| {
            write(organisation);
            None::<InjectedFault>
        });
    }

    /// Makes a change once, just before page `index` of the assignments of all apps is answered.
    pub fn write_at_page(
        &self,
        index: usize,
        write: impl FnOnce(&mut Organisation) + Send + 'static,
    ) {
        let mut pending_write = Some(write);
        let index = index.to_string();
        self.set_hook(move |request, organisation| {
            let is_wanted_page = request.path.ends_with("v2/assignments")
                && request.param("adamId").is_none()
                && request.param("pageIndex").unwrap_or("0") == index;
            if is_wanted_page && let Some(write) = pending_write.take() {
                write(organisation);
            }
            None
        });
    }
}
