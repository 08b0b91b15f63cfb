//! The metrics of what needs attention: firing alerts, failing targets and reclaimable licences.

use super::exposition::{Exposition, Sample, flag};
use crate::condition::ReportDelivery;
use crate::config::AlertEvent;
use crate::freshness::Freshness;
use crate::licences::{self, reclaim};
use crate::server::{Service, with_query_timeout};
use crate::store::{ReadPurpose, Store, StoreError, Visibility};
use std::collections::BTreeMap;
use std::time::Instant;

/// A count of reclaimable licences is reused until this many times its own duration has passed.
/// Counting therefore takes at most a twentieth of the time, however often there is a scrape.
const RECOUNT_FACTOR: u32 = 20;

/// Caches the number of licences that can be taken back, since counting them can be slow.
#[derive(Default)]
pub struct ReclaimableCache(tokio::sync::Mutex<ReclaimableCounts>);

#[derive(Default)]
struct ReclaimableCounts {
    by_source: BTreeMap<String, i64>,
    /// This is `None` until the first count.
    recount_at: Option<Instant>,
}

impl ReclaimableCache {
    /// Returns the number of reclaimable licences by source, and counts them again if that is due.
    async fn counts(&self, store: &Store) -> Result<BTreeMap<String, i64>, StoreError> {
        let mut cached = self.0.lock().await;
        let began = Instant::now();
        if cached.recount_at.is_none_or(|at| at <= began) {
            let mut snapshot = store
                .snapshot(ReadPurpose::Page, Visibility::Everything)
                .await?;
            cached.by_source = reclaim::count_by_source(&mut snapshot).await?;
            cached.recount_at = Some(began + began.elapsed() * RECOUNT_FACTOR);
            snapshot.finish().await;
        }
        Ok(cached.by_source.clone())
    }
}

/// Writes the metrics of alerts and licences. A metric is left out if its query fails or is slow.
pub(super) async fn write_conditions(
    out: &mut Exposition,
    service: &Service,
    endpoints: &[Freshness],
) {
    let store = &service.store;
    let locations: Vec<&str> = endpoints
        .iter()
        .filter(|row| row.kind == licences::LOCATION_KIND && row.endpoint == "assets")
        // A location that has never been synced gets no sample, because 0 would say that it has none.
        .filter(|row| row.last_success_at.is_some())
        .map(|row| row.source.as_str())
        .collect();

    if let Ok(mut counts) = with_query_timeout(store.count_alerts()).await {
        counts.retain(|(source, ..)| service.registry.source(source).is_some());
        write_alert_counts(out, &locations, &counts);
    }

    if let Ok(counts) = with_query_timeout(service.reclaimable.counts(store)).await {
        out.write_family(
            "reclaimable_licenses",
            "Licences that can be taken back.",
            samples_by_location(&locations, &counts),
        );
    }

    if let Ok(deliveries) = service.report_deliveries().await {
        write_report_deliveries(out, &deliveries);
    }

    let targets = service.alert_targets.read().clone();
    if let Ok(failing) = with_query_timeout(store.failing_alert_targets()).await {
        let samples = targets
            .iter()
            .map(|target| Sample::new([("target", &**target)], flag(failing.contains(target))));
        out.write_family(
            "alert_target_failing",
            "Whether the last message to this target failed.",
            samples,
        );
    }
}

fn write_report_deliveries(out: &mut Exposition, deliveries: &[ReportDelivery]) {
    let samples = |value: fn(&ReportDelivery) -> f64| {
        deliveries.iter().map(move |it| {
            Sample::new(
                [("report", &*it.report), ("customer", &it.customer)],
                value(it),
            )
        })
    };
    out.write_family(
        "report_failing",
        "Whether the last attempt to send this report failed, or missed a recipient.",
        samples(|it| flag(it.error.is_some())),
    );
    out.write_family(
        "report_sent_timestamp_seconds",
        "When this report was last sent on its schedule, or 0.",
        samples(|it| it.sent_at.map_or(0.0, |time| time.timestamp() as f64)),
    );
}

/// Writes the metrics of firing alerts. Each of the `counts` is a source, an event, and the number
/// of alerts that are firing for them.
fn write_alert_counts(out: &mut Exposition, locations: &[&str], counts: &[(String, String, i64)]) {
    let samples = counts.iter().map(|(source, event, count)| {
        Sample::new([("source", &**source), ("event", event)], *count as f64)
    });
    out.write_family(
        "alerts_firing",
        "Conditions that need a person's attention.",
        samples,
    );

    let count_by_source = |wanted: AlertEvent| -> BTreeMap<String, i64> {
        counts
            .iter()
            .filter(|(_, event, _)| event == <&str>::from(wanted))
            .map(|(source, _, count)| (source.clone(), *count))
            .collect()
    };
    out.write_family(
        "assets_running_low",
        "Assets that are running low.",
        samples_by_location(locations, &count_by_source(AlertEvent::LicensesLow)),
    );
    out.write_family(
        "assets_none_left",
        "Assets with no licence left.",
        samples_by_location(locations, &count_by_source(AlertEvent::LicensesNoneLeft)),
    );
}

/// Returns a sample for each location. A location that `counts` does not have gets 0.
fn samples_by_location<'a>(
    locations: &[&'a str],
    counts: &BTreeMap<String, i64>,
) -> impl Iterator<Item = Sample<'a>> {
    locations.iter().map(|&source| {
        let count = counts.get(source).copied().unwrap_or(0);
        Sample::new([("source", source)], count as f64)
    })
}
