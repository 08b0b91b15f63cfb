//! The pagers for listings whose pages are requested by an index, a number or an offset, and so can
//! be read in parallel. Both pagers use the loop in `pool`. They differ in how they find the end.

mod pool;
pub mod unversioned;
pub mod versioned;
