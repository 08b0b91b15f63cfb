//! The `[reports.NAME]` sections, which say when a report is sent, and to whom.

use super::addresses::read_smtp_url;
use super::customers::{Customer, KnownNames};
use super::mail::{MailKeys, MailSettings, Mailbox, OAuthKeys, parse_mailbox};
use super::section::check_section_name;
use super::string_list::StringList;
use super::{ConfigMistake, Schedule, Secret, Zone};
use secrecy::SecretString;
use serde::Deserialize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use url::Url;

#[derive(Debug)]
pub struct ReportConfig {
    pub name: String,
    pub schedule: Schedule,
    pub time_zone: Zone,
    /// Each of these gets a report of its own. With `None`, one report covers every source.
    pub customers: Option<Vec<Arc<Customer>>>,
    /// These get every report, besides each customer's own recipients.
    pub to: Vec<Mailbox>,
    /// The mail server's address. It is a secret, as it contains credentials.
    pub url: Secret,
    pub sender: MailSettings,
}

/// The keys of one `[reports.NAME]` section, before they are validated.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct ReportKeys {
    schedule: Option<String>,
    time_zone: Option<Zone>,
    customers: Option<StringList>,
    to: Option<StringList>,
    url: Option<SecretString>,
    url_file: Option<PathBuf>,
    from: Option<String>,
    helo_name: Option<String>,
    oauth2: Option<OAuthKeys>,
}

impl ReportKeys {
    /// Validates the section. Relative paths start in `folder`.
    pub fn into_report(
        self,
        name: &str,
        known: KnownNames<'_>,
        default_zone: Zone,
        folder: &Path,
    ) -> Result<ReportConfig, ConfigMistake> {
        let section = format!("reports.{name}");
        let path = |key: &str| format!("{section}.{key}");
        check_section_name(&section, name)?;

        let time_zone = self.time_zone.unwrap_or(default_zone);
        let Some(schedule) = self.schedule else {
            let problem = "is missing; \"0 8 1 * *\" is at 08:00 on the first of each month";
            return Err(ConfigMistake::new(&path("schedule"), problem));
        };
        let schedule = Schedule::parse(&schedule, time_zone)
            .map_err(|problem| ConfigMistake::in_value(&path("schedule"), problem))?;

        let choice = self
            .customers
            .map(|list| known.customers(list, &path("customers")));
        let customers = choice
            .transpose()?
            .map(|it| it.among(known.customers).to_vec());
        let to = match self.to {
            Some(list) if !list.is_empty() => list.read(&path("to"), parse_mailbox)?,
            _ if customers.is_some() => Vec::new(),
            _ => {
                let problem = "is missing, so nobody would get the report; set `to` or `customers`";
                return Err(ConfigMistake::new(&path("to"), problem));
            }
        };

        let Some(url) = Secret::choose(&path("url"), self.url, self.url_file, folder)? else {
            return Err(ConfigMistake::new(
                &path("url"),
                "is missing; set url or url_file",
            ));
        };
        // A file that cannot be read at the moment is no reason to stop every sync.
        if url.read().is_ok() {
            read_smtp_url(&url).map_err(|problem| url.mistake(&path("url"), problem))?;
        }
        let mail = MailKeys {
            from: self.from,
            helo_name: self.helo_name,
            oauth2: self.oauth2,
        };
        Ok(ReportConfig {
            name: name.to_owned(),
            schedule,
            time_zone,
            customers,
            to,
            url,
            sender: mail.read(&section, folder)?,
        })
    }
}

impl ReportConfig {
    pub fn read_url(&self) -> Result<Url, String> {
        read_smtp_url(&self.url)
    }

    pub fn secrets(&self) -> impl Iterator<Item = &Secret> {
        let client_secret = self.sender.oauth2.as_ref().map(|it| &it.client_secret);
        [&self.url].into_iter().chain(client_secret)
    }
}
