//! Made-up apps, people and devices, which are the same on every run.

use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64;

/// The App Store id of the first app. The ids of later apps count up from it.
pub const FIRST_ADAM_ID: usize = 1_000_000_001;

const BRANDS: [&str; 20] = [
    "Alder",
    "Bramble",
    "Cobalt",
    "Driftwood",
    "Ember",
    "Fathom",
    "Gossamer",
    "Heron",
    "Inkwell",
    "Juniper",
    "Kestrel",
    "Larkspur",
    "Marlin",
    "Nutmeg",
    "Osprey",
    "Pebble",
    "Quill",
    "Rowan",
    "Saffron",
    "Thistle",
];
const PRODUCTS: [&str; 21] = [
    "Notes",
    "Algebra",
    "Sketchbook",
    "Reader",
    "Planner",
    "Scanner",
    "Atlas",
    "Flashcards",
    "Whiteboard",
    "Recorder",
    "Chemistry Lab",
    "Timesheets",
    "Phonics",
    "Code Studio",
    "Field Guide",
    "Metronome",
    "Slides",
    "Inventory",
    "Translator",
    "Typing Tutor",
    "Star Chart",
];

/// Returns a number less than `below` that looks random, but depends only on the arguments.
pub fn pseudo_random(index: usize, below: usize) -> usize {
    (xxh3_64(&(index as u64).to_le_bytes()) % below.max(1) as u64) as usize
}

pub fn app_name(index: usize) -> String {
    format!("{} {}", brand(index), PRODUCTS[index % PRODUCTS.len()])
}

pub fn brand(index: usize) -> &'static str {
    BRANDS[index % BRANDS.len()]
}

/// Returns the serial number of the device at `index`.
///
/// The first half is a hash, so that serial numbers are unordered as real ones are, which affects
/// the speed of a database index. The second half is `index`, which makes the number unique.
pub fn serial_number(index: usize) -> Arc<str> {
    format!("{:06X}{index:06X}", pseudo_random(index, 1 << 24)).into()
}

pub fn client_user_id(index: usize) -> Arc<str> {
    format!("user-{index:06}").into()
}
