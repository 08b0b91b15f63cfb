//! The `[customers.NAME]` sections. A customer is a named group of sources.

use super::ConfigMistake;
use super::mail::{Mailbox, parse_mailbox};
use super::section::check_section_name;
use super::string_list::StringList;
use crate::text::suggest_or_list;
use serde::Deserialize;
use std::sync::Arc;

const MAX_NAME_CHARS: usize = 100;

#[derive(Debug)]
pub struct Customer {
    /// The name of its section, by which the config and URLs refer to it.
    pub id: String,
    /// The name that people see.
    pub name: String,
    pub sources: Vec<String>,
    /// The recipients of its reports.
    pub email: Vec<Mailbox>,
}

/// The value of a key `customers`.
#[derive(Debug, Clone)]
pub enum CustomerChoice {
    All,
    Listed(Vec<Arc<Customer>>),
}

/// The names that a section may refer to.
#[derive(Clone, Copy)]
pub(super) struct KnownNames<'a> {
    pub sources: &'a [String],
    pub customers: &'a [Arc<Customer>],
    /// The keys that are left out because they have a mistake. To refer to one is no further mistake.
    pub skipped: &'a [String],
}

/// The keys of one `[customers.NAME]` section, before they are validated.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct CustomerKeys {
    name: Option<String>,
    sources: Option<StringList>,
    email: Option<StringList>,
}

impl CustomerKeys {
    pub fn into_customer(self, id: &str, known: KnownNames<'_>) -> Result<Customer, ConfigMistake> {
        let section = format!("customers.{id}");
        let path = |key: &str| format!("{section}.{key}");
        check_section_name(&section, id)?;
        if id.eq_ignore_ascii_case("all") {
            let problem = "needs another name, because `all` means every customer";
            return Err(ConfigMistake::new(&section, problem));
        }

        let name = self.name.as_deref().unwrap_or(id).trim().to_owned();
        let has_good_length = (1..=MAX_NAME_CHARS).contains(&name.chars().count());
        if !has_good_length || name.contains(char::is_control) {
            let problem = format_args!("must be one line of 1 to {MAX_NAME_CHARS} characters");
            return Err(ConfigMistake::new(&path("name"), problem));
        }
        let Some(sources) = self.sources else {
            let problem = "is missing; list the sources that belong to this customer";
            return Err(ConfigMistake::new(&path("sources"), problem));
        };
        let mut sources = sources.read(&path("sources"), |typed| known.source(typed))?;
        sources.sort();
        sources.dedup();
        let email = match self.email {
            Some(list) if !list.is_empty() => list.read(&path("email"), parse_mailbox)?,
            _ => Vec::new(),
        };
        Ok(Customer {
            id: id.to_owned(),
            name,
            sources,
            email,
        })
    }
}

impl KnownNames<'_> {
    pub fn is_skipped(self, key: &str) -> bool {
        self.skipped.iter().any(|it| it == key)
    }

    pub fn source(self, typed: &str) -> Result<String, String> {
        let is_known = self.sources.iter().any(|name| name == typed);
        if is_known || self.is_skipped(&format!("sources.{typed}")) {
            return Ok(typed.to_owned());
        }
        let hint = suggest_or_list(typed, self.sources.iter().map(String::as_str));
        Err(format!("`{typed}` is not a source. {hint}"))
    }

    /// Reads the key `customers` at `path`, which is a list of customers or the word `all`.
    pub fn customers(self, list: StringList, path: &str) -> Result<CustomerChoice, ConfigMistake> {
        let chosen = list.read(path, |typed| {
            if typed.eq_ignore_ascii_case("all") || self.is_skipped(&format!("customers.{typed}")) {
                return Ok(None);
            }
            find_customer(self.customers, typed).map(Some)
        })?;
        let listed: Option<Vec<Arc<Customer>>> = chosen.into_iter().collect();
        let Some(mut listed) = listed else {
            return Ok(CustomerChoice::All);
        };
        listed.sort_by(|a, b| a.id.cmp(&b.id));
        listed.dedup_by(|a, b| a.id == b.id);
        Ok(CustomerChoice::Listed(listed))
    }
}

impl CustomerChoice {
    /// Returns the chosen ones of `all` the customers.
    pub fn among<'a>(&'a self, all: &'a [Arc<Customer>]) -> &'a [Arc<Customer>] {
        match self {
            Self::All => all,
            Self::Listed(listed) => listed,
        }
    }
}

pub fn find_customer(customers: &[Arc<Customer>], typed: &str) -> Result<Arc<Customer>, String> {
    if let Some(customer) = customers.iter().find(|it| it.id == typed) {
        return Ok(customer.clone());
    }
    if customers.is_empty() {
        return Err(format!(
            "`{typed}` is not a customer. The config has no [customers.NAME] section."
        ));
    }
    let hint = suggest_or_list(typed, customers.iter().map(|it| it.id.as_str()));
    Err(format!("`{typed}` is not a customer. {hint}"))
}

/// Returns a source's name with that of its customer, such as `Oakfield School (senior)`.
///
/// `customers` must have only those that the person may know of. A source that many of them share,
/// such as a district's MDM, keeps its own name alone.
pub fn source_label(source: &str, customers: &[Arc<Customer>]) -> String {
    let owners = customers
        .iter()
        .filter(|it| it.sources.iter().any(|own| own == source));
    let names: Vec<&str> = owners.take(3).map(|it| it.name.as_str()).collect();
    match names[..] {
        [only] if only == source => source.to_owned(),
        [_] | [_, _] => format!("{} ({source})", names.join(" and ")),
        _ => source.to_owned(),
    }
}
