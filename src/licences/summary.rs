//! The few figures that say where one customer stands.

use super::assets::{self, AssetOrder, LicenceTotals, Shortage, SortColumn};
use super::owned::{self, DeviceFilter, Warranty, WarrantyCount};
use super::reclaim::{self, ByReason, HolderOrder, ReclaimFilter, ReclaimReport};
use super::{Pagination, SourceScope};
use crate::store::{Snapshot, StoreError};

/// How many of the apps with licences to take back are read.
const TOP_APPS: i64 = 5;

/// Each figure comes from the same query as on its own page.
pub struct Summary {
    pub totals: LicenceTotals,
    pub assets_running_low: i64,
    pub reclaim: ReclaimReport,
    pub warranties: Vec<WarrantyCount>,
}

impl Summary {
    pub async fn read(snapshot: &mut Snapshot, scope: &SourceScope) -> Result<Self, StoreError> {
        let locations = &scope.locations;
        let order = AssetOrder::by(SortColumn::Share);
        let low = assets::list(
            snapshot,
            locations,
            Shortage::RunningLow,
            order,
            Pagination::first(1),
        )
        .await?;
        let filter = ReclaimFilter {
            reason: None,
            adam_id: None,
            order: HolderOrder::Holder,
            apps: Pagination::first(TOP_APPS),
            holders: Pagination::first(0),
        };
        let all_devices = DeviceFilter::default();
        let (_, warranties) = owned::list(
            snapshot,
            &scope.organisations,
            &all_devices,
            Pagination::first(0),
        )
        .await?;
        Ok(Self {
            totals: assets::totals(snapshot, locations).await?,
            assets_running_low: low.total,
            reclaim: reclaim::read(snapshot, scope, &filter).await?,
            warranties,
        })
    }

    /// Returns the total of all the reasons, or `None` if no licence can be taken back.
    pub fn to_take_back(&self) -> Option<&ByReason> {
        self.reclaim.reasons.last()
    }

    pub fn owned_devices(&self) -> i64 {
        self.warranties.iter().map(|it| it.devices).sum()
    }

    pub fn devices_with(&self, states: &[Warranty]) -> i64 {
        let counted = self
            .warranties
            .iter()
            .filter(|it| states.contains(&it.state));
        counted.map(|it| it.devices).sum()
    }
}
