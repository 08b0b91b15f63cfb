//! Pages that are asked for by an index, a number or an offset, and so can be read side by side.
//! There is one loop. What differs is how the listing's extent is known.

pub mod open;
mod pool;
pub mod stated;
