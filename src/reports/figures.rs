//! Reads everything that a report says.

use super::period::Period;
use super::subject::Subject;
use crate::clock;
use crate::freshness::Freshness;
use crate::gaps::{self, Gap, Question};
use crate::licences::Pagination;
use crate::licences::history::{self, CountChanges};
use crate::licences::outlook::{self, DAYS_AHEAD, EndingSubscription, ShoppingList};
use crate::licences::owned::{self, DeviceFilter};
use crate::licences::summary::Summary;
use crate::store::{Snapshot, StoreError};
use chrono::NaiveDate;

pub struct Figures {
    pub today: NaiveDate,
    pub summary: Summary,
    pub changes: CountChanges,
    pub shopping_list: ShoppingList,
    /// This is `None` unless the inventories can say which devices are not enrolled.
    pub unenrolled: Option<i64>,
    /// Each source whose token has expired or soon will, with that day.
    pub expiring_tokens: Vec<(String, NaiveDate)>,
    pub has_dated_token: bool,
    pub subscriptions: Vec<EndingSubscription>,
    /// Whether any location's assets, and any organisation's devices, have ever been loaded.
    pub knows_licences: bool,
    pub knows_devices: bool,
    pub gaps: SectionGaps,
}

/// What may be missing from each part of the report.
pub struct SectionGaps {
    pub licences: Vec<Gap>,
    pub reclaim: Vec<Gap>,
    pub warranties: Vec<Gap>,
    pub enrolment: Vec<Gap>,
    pub subscriptions: Vec<Gap>,
}

impl Figures {
    pub async fn read(
        snapshot: &mut Snapshot,
        subject: &Subject,
        period: Period,
    ) -> Result<Self, StoreError> {
        let scope = &subject.scope;
        let today = clock::now().date_naive();
        let mut endpoints = Freshness::read_in_snapshot(snapshot).await?;
        endpoints.retain(|it| subject.sources.contains(&it.source));
        let gaps = SectionGaps::read(snapshot, subject, &endpoints).await?;

        let mut unenrolled = None;
        if subject.has_organisation_inventories && gaps.enrolment.is_empty() {
            let filter = DeviceFilter {
                enrolment: vec!["not_enrolled".to_owned()],
                ..DeviceFilter::default()
            };
            let (devices, _) = owned::list(
                snapshot,
                &scope.organisations,
                &filter,
                Pagination::first(0),
            )
            .await?;
            unenrolled = Some(devices.total);
        }

        let of_sources = endpoints
            .chunk_by(|a, b| a.source == b.source)
            .map(|it| &it[0]);
        let mut tokens: Vec<(String, NaiveDate)> = of_sources
            .filter_map(|it| Some((it.source.clone(), it.token_expires_at?.date_naive())))
            .collect();
        let has_dated_token = !tokens.is_empty();
        tokens.retain(|(_, day)| (*day - today).num_days() <= DAYS_AHEAD);
        tokens.sort_by_key(|(_, day)| *day);

        let has_loaded = |sources: &[String], endpoint: &str| {
            let mut loaded = endpoints.iter().filter(|it| it.last_success_at.is_some());
            loaded.any(|it| it.endpoint == endpoint && sources.contains(&it.source))
        };
        Ok(Self {
            today,
            summary: Summary::read(snapshot, scope).await?,
            changes: history::count_changes(snapshot, &scope.locations, period.from, period.to)
                .await?,
            shopping_list: outlook::shopping_list(snapshot, &scope.locations, today).await?,
            unenrolled,
            expiring_tokens: tokens,
            has_dated_token,
            subscriptions: outlook::ending_subscriptions(snapshot, &scope.locations).await?,
            knows_licences: has_loaded(&scope.locations, "assets"),
            knows_devices: has_loaded(&scope.organisations, "devices"),
            gaps,
        })
    }
}

impl SectionGaps {
    async fn read(
        snapshot: &mut Snapshot,
        subject: &Subject,
        endpoints: &[Freshness],
    ) -> Result<Self, StoreError> {
        let available = [&subject.scope.locations[..], &subject.scope.organisations].concat();
        let question = Question {
            chosen: &available,
            available: &available,
            limit: subject.limit(),
            endpoints,
        };
        let mut read = async |view, sources| gaps_of(snapshot, view, question, sources).await;
        let locations = &subject.scope.locations;
        let organisations = &subject.scope.organisations;
        Ok(Self {
            licences: read(("vpp", "license_usage"), locations).await?,
            reclaim: read(("vpp", "reclaimable_licenses"), locations).await?,
            subscriptions: read(("vpp", "subscriptions"), locations).await?,
            warranties: read(("business", "warranties"), organisations).await?,
            enrolment: read(("business", "unenrolled_devices"), organisations).await?,
        })
    }
}

/// Returns the gaps of a view that has the rows of `sources`. The database may not have heard of one
/// of them yet, so that the view's own gaps cannot name it.
async fn gaps_of(
    snapshot: &mut Snapshot,
    view: (&str, &str),
    question: Question<'_>,
    sources: &[String],
) -> Result<Vec<Gap>, StoreError> {
    if sources.is_empty() {
        return Ok(Vec::new());
    }
    let mut gaps = gaps::of_relation(snapshot, view, question).await?.gaps;
    let is_unknown = |source: &&String| Freshness::of_source(question.endpoints, source).is_empty();
    gaps.extend(
        sources
            .iter()
            .filter(is_unknown)
            .map(|source| Gap::never_synced(source)),
    );
    Ok(gaps)
}
