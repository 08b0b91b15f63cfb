//! Picks and times the changes whose cost the tests and the benchmark count.

use super::{Interference, Organisation, Simulator};
use std::collections::HashMap;
use std::sync::Arc;

impl Organisation {
    /// Devices from all over the school, chosen by how many licences they hold.
    pub fn devices_holding(&self, wanted: impl Fn(usize) -> bool, most: usize) -> Vec<Arc<str>> {
        let mut held: HashMap<&str, usize> = HashMap::new();
        self.assignments()
            .filter_map(|seat| seat.serial_number.as_deref())
            .for_each(|serial| *held.entry(serial).or_default() += 1);
        let chosen: Vec<_> = self
            .devices()
            .iter()
            .filter(|serial| wanted(held.get(&***serial).copied().unwrap_or(0)))
            .collect();
        chosen
            .iter()
            .step_by((chosen.len() / most.max(1)).max(1))
            .take(most)
            .map(|serial| (*serial).clone())
            .collect()
    }

    /// It holds the app with the fewest seats on devices.
    pub fn device_with_a_small_app(&self) -> Option<Arc<str>> {
        self.assignments()
            .filter(|seat| seat.serial_number.is_some())
            .max_by_key(|seat| &seat.adam_id)?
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
            None::<Interference>
        });
    }

    /// Makes a change once, just before that page of all the assignments is answered.
    pub fn write_at_page(
        &self,
        index: usize,
        write: impl FnOnce(&mut Organisation) + Send + 'static,
    ) {
        let (mut write, index) = (Some(write), index.to_string());
        self.set_hook(move |asked, organisation| {
            let is_that_page = asked.path.ends_with("v2/assignments")
                && asked.param("adamId").is_none()
                && asked.param("pageIndex").unwrap_or("0") == index;
            write.take_if(|_| is_that_page)?(organisation);
            None
        });
    }
}
