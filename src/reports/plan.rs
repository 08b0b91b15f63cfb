//! Lists the mails that the config asks for: one for each report and customer.

use super::subject::Subject;
use crate::config::{Customer, Mailbox, ReportConfig};
use crate::source::ParsedConfig;
use crate::store::DeliveryKey;
use std::sync::Arc;

pub struct PlannedReport {
    pub config: Arc<ReportConfig>,
    pub key: DeliveryKey,
    pub subject: Subject,
    /// This is empty for a customer that has no address, if the report has no `to` either.
    pub recipients: Vec<Mailbox>,
}

impl PlannedReport {
    pub fn all(config: &ParsedConfig) -> Vec<Self> {
        let plan = |(report, customer): (&Arc<ReportConfig>, Option<&Arc<Customer>>)| {
            let mut recipients: Vec<Mailbox> = Vec::new();
            for mailbox in customer.iter().flat_map(|it| &it.email).chain(&report.to) {
                if recipients
                    .iter()
                    .all(|other| other.address != mailbox.address)
                {
                    recipients.push(mailbox.clone());
                }
            }
            Self {
                config: report.clone(),
                key: key_of(report, customer),
                subject: Subject::new(customer.map(std::slice::from_ref), &config.sources),
                recipients,
            }
        };
        pairs(config).map(plan).collect()
    }
}

pub fn delivery_keys(config: &ParsedConfig) -> Vec<DeliveryKey> {
    pairs(config)
        .map(|(report, customer)| key_of(report, customer))
        .collect()
}

fn pairs(
    config: &ParsedConfig,
) -> impl Iterator<Item = (&Arc<ReportConfig>, Option<&Arc<Customer>>)> {
    config.reports.iter().flat_map(|report| {
        let customers = match &report.customers {
            Some(customers) => customers.iter().map(Some).collect(),
            None => vec![None],
        };
        customers
            .into_iter()
            .map(move |customer| (report, customer))
    })
}

fn key_of(report: &ReportConfig, customer: Option<&Arc<Customer>>) -> DeliveryKey {
    DeliveryKey {
        report: report.name.clone(),
        customer: customer.map(|it| it.id.clone()).unwrap_or_default(),
    }
}
