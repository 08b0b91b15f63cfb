//! What an MDM's inventory lacks, which keeps some devices off the list of licences to take back.

use serde::{Deserialize, Serialize};

/// A query with a row for each incomplete inventory: its `source`, and its missing `parts` as JSON.
pub const MISSING_PARTS_BY_SOURCE: &str = "
    SELECT source, json_agg(m ORDER BY endpoint) AS parts
    FROM inventory.missing_parts m
    GROUP BY source";

/// An inventory's list of devices that is not read, and that the config does not declare empty.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MissingPart {
    endpoint: String,
    /// The config has the endpoint, but it is switched off. Otherwise only its old rows are left.
    is_declared: bool,
}

impl MissingPart {
    /// Says what the missing part means for the licences, and how to fix it.
    pub fn warning(&self, source: &str) -> String {
        let endpoint = &self.endpoint;
        let alternative = if self.is_declared {
            format!("set `endpoints.{endpoint}.empty = true` in [sources.{source}]")
        } else {
            format!("remove its old rows by resetting the source with `pagemirror reset {source}`")
        };
        format!(
            "the inventory is incomplete, because {endpoint} is not read. A device that is \
             missing from the inventory is therefore not listed among the licences to take \
             back. Switch that endpoint on. Or, only if the MDM has no such devices, \
             {alternative}."
        )
    }
}
