//! Finds what is valid in a config, but is probably not what its author wants.

use super::files::ConfigFiles;
use super::{Config, Customer};
use std::sync::Arc;

pub(super) fn find<S>(config: &Config<S>, files: &ConfigFiles) -> Vec<String> {
    let mut warnings = Vec::from_iter(config.retention.warnings());
    for pattern in files.unmatched_patterns() {
        warnings.push(format!("include: no file matches `{pattern}`"));
    }

    for target in &config.alerts.targets {
        let section = format!("alerts.{}", target.name);
        let is_covered = |it: &Customer| it.sources.iter().all(|own| target.sources.contains(own));
        warnings.extend(warn_if_it_covers_others(
            &section,
            is_covered,
            &config.customers,
            files,
        ));
    }
    for report in config.reports.iter().filter(|it| !it.to.is_empty()) {
        let section = format!("reports.{}", report.name);
        let covered = report.customers.as_ref().unwrap_or(&config.customers);
        let is_covered = |customer: &Customer| covered.iter().any(|it| it.id == customer.id);
        warnings.extend(warn_if_it_covers_others(
            &section,
            is_covered,
            &config.customers,
            files,
        ));
    }
    warnings
}

/// Warns of an alert or a report that is in one customer's file and also covers another customer.
/// Its author may think that the file limits it.
fn warn_if_it_covers_others(
    section: &str,
    is_covered: impl Fn(&Customer) -> bool,
    customers: &[Arc<Customer>],
    files: &ConfigFiles,
) -> Option<String> {
    let file = files.included_file_of(section)?;
    let is_in_file =
        |it: &&Arc<Customer>| files.included_file_of(&format!("customers.{}", it.id)) == Some(file);
    let other = customers
        .iter()
        .find(|it| is_covered(it) && !is_in_file(it))?;
    let own = customers.iter().find(is_in_file)?;
    Some(format!(
        "{}{section} is in the file of {}, but it also sends the data of {}. \
         Set customers = [\"{}\"], or move the section to another file",
        files.place_of(section),
        own.id,
        other.id,
        own.id
    ))
}
