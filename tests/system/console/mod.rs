//! The built-in pages.

mod status;
