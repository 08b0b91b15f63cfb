//! Remembers first pages during `check` and `probe`, so that a child endpoint can be tried with a
//! real parent record.

use super::declaration::Declaration;
use super::page::ParsedPage;
use super::pointer::Json;
use crate::plan::ParentRecord;
use crate::table::decode_cells;
use serde_json::value::RawValue;
use std::collections::HashMap;

/// The first page of each endpoint that has been tried so far. A child endpoint is tried with one
/// of the records on its parent's first page.
#[derive(Default)]
pub struct Samples {
    by_endpoint: HashMap<String, Sample>,
}

struct Sample {
    /// The id and the JSON of each record.
    records: Vec<(String, Box<RawValue>)>,
    extent: SampleExtent,
}

/// Says how much of its listing a first page is known to cover.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SampleExtent {
    WholeListing,
    PerhapsPartial,
}

/// A child endpoint cannot be tried, because its parent's first page has no suitable record.
pub struct NoSample;

impl Samples {
    /// Chooses the parent record with which to try an endpoint, or returns `None` if the endpoint
    /// has no parent.
    ///
    /// The choice is the first record that has every value that the request needs. If the whole
    /// listing has no such record, a pointer is probably wrong. The first record is then returned,
    /// so that the attempt fails and names that pointer.
    pub fn parent_for(&self, declared: &Declaration) -> Result<Option<ParentRecord>, NoSample> {
        let Some(parent) = &declared.parent else {
            return Ok(None);
        };
        let sample = self.by_endpoint.get(parent).ok_or(NoSample)?;

        let mut parents = sample.records.iter().map(|(id, record)| {
            let values = declared
                .parent_pointers
                .iter()
                .map(|pointer| pointer.value_in(&Json::from(&**record)));
            ParentRecord {
                id: id.clone(),
                values: values.collect(),
            }
        });
        let has_values = |parent: &ParentRecord| {
            parent
                .values
                .iter()
                .all(|value| value.as_ref().is_some_and(|text| !text.is_empty()))
        };

        let mut chosen = parents.clone().find(has_values);
        if chosen.is_none() && sample.extent == SampleExtent::WholeListing {
            chosen = parents.next();
        }
        chosen.map(Some).ok_or(NoSample)
    }

    /// Remembers the first `page` of the endpoint `name`.
    pub fn add(&mut self, name: &str, page: &ParsedPage, extent: SampleExtent) {
        // The last column has each record whole, and is NULL for a tombstone.
        let stored = page
            .rows
            .columns()
            .last()
            .into_iter()
            .flat_map(|column| decode_cells(column))
            .flatten();
        let records = stored.filter_map(|json| serde_json::from_slice(json).ok());
        let records = page.keys.iter().cloned().zip(records).collect();
        self.by_endpoint
            .insert(name.to_owned(), Sample { records, extent });
    }
}
