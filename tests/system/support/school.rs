//! A small school whose figures can be worked out by hand.

use super::*;
use crate::upstreams::business::{self, owned, serial};
use crate::upstreams::mdm::{self, Mdm};
use chrono::{TimeDelta, Utc};

/// The location `hq`, its inventory `mdm` and its organisation `owned`.
///
/// Each device from `SN0000` up holds one licence of [`FIRST_APP`], and is enrolled and in use.
pub struct KnownSchool {
    pub apple: Apple,
    pub mdm: Loopback<Mdm>,
    pub business: Loopback<SimulatedBusiness>,
}

pub fn assign_to_device(apple: &Apple, adam_id: &str, serial: &str) {
    let licence = Assignment {
        adam_id: adam_id.into(),
        pricing_param: "STDQ",
        serial_number: Some(serial.into()),
        client_user_id: None,
        extra: None,
    };
    apple.upstream().assign(licence, 0);
}

/// Fleet's record of the enrolled device with this number.
pub fn fleet_host(number: usize, days_idle: i64) -> Value {
    json!({
        "id": number + 1,
        "hardware_serial": *serial(number),
        "display_name": format!("Cart {number}"),
        "device_mapping": [{ "email": format!("pupil{number}@example.org") }],
        "mdm": { "enrollment_status": "On (automatic)" },
        "seen_time": Utc::now() - TimeDelta::days(days_idle),
    })
}

impl KnownSchool {
    pub async fn new(devices: usize) -> Self {
        let size = Size {
            assets: 3,
            assignments: 0,
            users: 0,
            ..SMALL
        };
        let school = Self {
            apple: Apple::new(size, "").await,
            mdm: Loopback::start(Mdm(Vec::new())).await.unwrap(),
            business: Loopback::start(owned(devices)).await.unwrap(),
        };
        (0..devices).for_each(|number| assign_to_device(&school.apple, FIRST_APP, &serial(number)));
        school.list((0..devices).map(|number| fleet_host(number, 0)));
        school.configure("", "");
        school
    }

    /// `keys` go into the location's section, and `rest` after all the sections.
    pub fn configure(&self, keys: &str, rest: &str) {
        self.apple.reconfigure(&format!(
            "inventories = ['mdm']\norganisation = 'owned'\n{keys}\n{}hold_mass_removal = false\n{}{rest}",
            mdm::section(&self.mdm, "fleetdm"),
            business::section(&self.business, "inventories = ['mdm']\nretry_for = '0s'"),
        ));
    }

    /// Makes the MDM list exactly these hosts.
    pub fn list(&self, hosts: impl IntoIterator<Item = Value>) {
        self.mdm.state().0 = vec![(
            "/api/v1/fleet/hosts",
            json!({ "hosts": Vec::from_iter(hosts) }),
        )];
    }

    /// Sets how many licences of the asset at `index` are left.
    pub fn leave(&self, index: usize, left: i64) {
        let mut upstream = self.apple.upstream();
        let asset = &mut upstream.edit_assets()[index];
        asset.available_count = left;
        asset.total_count = asset.assigned_count + left;
    }

    pub async fn offered(&self) -> Vec<String> {
        self.db
            .rows("SELECT DISTINCT serial_number FROM vpp.reclaimable_licenses ORDER BY 1")
            .await
    }

    pub async fn verdict(&self, serial: &str) -> String {
        self.db
            .row(&format!(
                "SELECT verdict FROM vpp.device_evidence WHERE serial_number = '{serial}'"
            ))
            .await
    }

    /// Starts a daemon, and waits until it has nothing to do.
    pub async fn console(&self) -> Daemon {
        let daemon = self.daemon().await;
        self.idle().await;
        daemon
    }
}

impl std::ops::Deref for KnownSchool {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.apple.site
    }
}
