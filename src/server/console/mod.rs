//! The built-in pages.

pub mod status;
