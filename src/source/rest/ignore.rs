//! Leaves the fields that an endpoint's `ignore` names out of a record.

use super::pointer::Pointer;
use serde_json::value::{RawValue, to_raw_value};
use std::borrow::Cow;
use std::collections::BTreeMap;

/// In a pointer, this step stands for every item of an array.
const EVERY_ITEM: &str = "*";

pub fn without_ignored<'a>(record: &'a RawValue, ignored: &[Pointer]) -> Cow<'a, RawValue> {
    let mut record = Cow::Borrowed(record);
    for pointer in ignored {
        if let Some(changed) = without_field(&record, &Vec::from_iter(pointer.steps())) {
            record = Cow::Owned(changed);
        }
    }
    record
}

/// Returns `json` without the field at `path`. It may return `None` if there is no such field.
fn without_field(json: &RawValue, path: &[String]) -> Option<Box<RawValue>> {
    let (step, rest) = path.split_first()?;

    if let Ok(items) = serde_json::from_str::<Vec<&RawValue>>(json.get()) {
        let items = items.into_iter().enumerate().map(|(index, item)| {
            let is_named = step == EVERY_ITEM || step.parse() == Ok(index);
            let changed = if is_named {
                without_field(item, rest)
            } else {
                None
            };
            changed.map_or(Cow::Borrowed(item), Cow::Owned)
        });
        return to_raw_value(&Vec::from_iter(items)).ok();
    }

    let changed;
    let mut fields: BTreeMap<String, &RawValue> = serde_json::from_str(json.get()).ok()?;
    let value = fields.remove(step)?;
    if !rest.is_empty() {
        changed = without_field(value, rest)?;
        fields.insert(step.clone(), &changed);
    }
    to_raw_value(&fields).ok()
}
