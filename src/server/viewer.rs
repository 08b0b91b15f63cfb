//! Decides which sources a request may see. Every page, download and JSON route gets its snapshot of
//! the database from here, and that snapshot can read nothing else.

use super::Service;
use crate::condition::{Attention, ReportDelivery};
use crate::config::{AlertAudience, Customer, CustomerChoice, Reader, source_label};
use crate::customers;
use crate::freshness::Freshness;
use crate::licences::withheld::{self, LocationWarning};
use crate::store::{ReadPurpose, Snapshot, StoreError, Visibility};
use std::collections::BTreeSet;
use std::sync::Arc;

/// How many alerts of each event a status lists.
pub const MAX_ALERTS_PER_EVENT: i64 = 50;

/// Whose token a request has.
#[derive(Clone)]
pub enum Login {
    Operator,
    Reader(Arc<Reader>),
}

/// The person or program behind one request.
#[derive(Clone)]
pub struct Viewer {
    /// The operator also sees error text, and may start a sync.
    pub is_operator: bool,
    /// The customers that the request is about.
    pub customers: Arc<[Arc<Customer>]>,
    /// Whether `?customer=` has chosen them.
    pub has_chosen: bool,
    /// The only sources that may be seen, or `None` for all of this daemon's.
    limit: Option<BTreeSet<String>>,
}

/// `?customer=` names a customer that does not exist, or one that the reader may not see.
pub struct NoSuchCustomer;

impl Viewer {
    /// Returns the viewer of a page that needs no login, who sees nothing.
    pub fn stranger() -> Self {
        Self {
            is_operator: false,
            customers: Arc::default(),
            has_chosen: false,
            limit: Some(BTreeSet::new()),
        }
    }

    /// `chosen` has the values of `?customer=`.
    pub fn new(
        service: &Service,
        login: &Login,
        chosen: &[String],
    ) -> Result<Self, NoSuchCustomer> {
        let all = service.people.read().customers.clone();
        let allowed = match login {
            Login::Operator => &CustomerChoice::All,
            Login::Reader(reader) => &reader.customers,
        };
        let mut customers = allowed.among(&all).to_vec();
        if !chosen
            .iter()
            .all(|id| customers.iter().any(|it| it.id == *id))
        {
            return Err(NoSuchCustomer);
        }
        customers.retain(|it| chosen.is_empty() || chosen.contains(&it.id));

        let sees_all = chosen.is_empty() && matches!(allowed, CustomerChoice::All);
        let own_sources = || customers.iter().flat_map(|it| it.sources.clone()).collect();
        Ok(Self {
            is_operator: matches!(login, Login::Operator),
            has_chosen: !chosen.is_empty(),
            limit: (!sees_all).then(own_sources),
            customers: customers.into(),
        })
    }

    pub fn limit(&self) -> Option<&BTreeSet<String>> {
        self.limit.as_ref()
    }

    pub fn sees(&self, source: &str) -> bool {
        self.limit().is_none_or(|limit| limit.contains(source))
    }

    /// Returns a source's name with that of its customer.
    pub fn label(&self, source: &str) -> String {
        source_label(source, &self.customers)
    }

    /// Describes a failure of the database. Its own message is for the operator alone.
    pub fn describe(&self, error: &dyn std::error::Error) -> String {
        if self.is_operator {
            error.to_string()
        } else {
            "The database is busy or cannot be reached. Try again in a moment, or ask for less."
                .to_owned()
        }
    }

    pub async fn snapshot(
        &self,
        service: &Service,
        purpose: ReadPurpose,
    ) -> Result<Snapshot, StoreError> {
        let visibility = self
            .limit()
            .map_or(Visibility::Everything, customers::limited_to);
        service.store.snapshot(purpose, visibility).await
    }

    /// Reads the freshness of the endpoints of the visible sources.
    pub async fn freshness(
        &self,
        service: &Service,
        snapshot: &mut Snapshot,
    ) -> Result<Vec<Freshness>, StoreError> {
        let mut endpoints =
            service.retain_own_sources(Freshness::read_in_snapshot(snapshot).await?);
        if !self.is_operator {
            endpoints.iter_mut().for_each(Freshness::remove_error_text);
        }
        Ok(endpoints)
    }

    /// Reads the firing alerts of these sources. The operator also gets the targets and reports that fail.
    pub async fn attention(
        &self,
        service: &Service,
        snapshot: &mut Snapshot,
        sources: &[String],
    ) -> Result<Attention, StoreError> {
        let mut targets = Vec::new();
        if self.is_operator && self.limit.is_none() {
            targets.clone_from(&service.alert_targets.read());
        }
        let mut attention = snapshot
            .attention(sources, &targets, MAX_ALERTS_PER_EVENT)
            .await?;
        if self.is_operator {
            let mut failing = ReportDelivery::failing(service.report_deliveries().await?);
            failing.retain(|it| {
                !self.has_chosen || self.customers.iter().any(|chosen| chosen.id == it.customer)
            });
            attention.failing_reports = failing;
        }
        let audience = AlertAudience {
            customers: self.customers.clone(),
            is_for_customers: false,
        };
        for group in &mut attention.alerts {
            group.address_to(&audience);
            if !self.is_operator {
                group.remove_error_text();
            }
        }
        Ok(attention)
    }

    /// Reads the warnings of those of the `sources` that are locations. On a large mirror, the
    /// operator's can be some seconds old, because the status page reloads itself.
    pub async fn location_warnings(
        &self,
        service: &Service,
        snapshot: &mut Snapshot,
        sources: &[String],
    ) -> Result<Vec<LocationWarning>, StoreError> {
        let read = withheld::read(snapshot, sources);
        if self.is_operator {
            return service.location_warnings.get(sources.to_vec(), read).await;
        }
        let mut warnings = read.await?;
        warnings
            .iter_mut()
            .for_each(|warning| warning.advice.clear());
        Ok(warnings)
    }
}
