//! A set of rows, stored as one bit for each holder in each group. For licences, a group is an app
//! and a holder is a device. A *cell* is the number of one row: `group * HOLDERS + holder`.

use std::ops::{BitAnd, BitOr, BitXor, Sub};

pub const GROUPS: usize = 16;
pub const HOLDERS: usize = 64;

/// A grid has one word for each group, with one bit for each holder.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Grid(pub [u64; GROUPS]);

impl Grid {
    pub const EMPTY: Self = Self([0; GROUPS]);
    pub const ALL: Self = Self([u64::MAX; GROUPS]);

    /// Returns every row of the first `groups` groups and the first `holders` holders.
    pub fn rectangle(groups: usize, holders: usize) -> Self {
        Self::ALL.map(|group, all| {
            if group < groups {
                all >> (HOLDERS - holders)
            } else {
                0
            }
        })
    }

    /// Returns every possible row of one group.
    pub fn group(only: usize) -> Self {
        let mut grid = Self::EMPTY;
        grid.0[only] = u64::MAX;
        grid
    }

    /// Returns every possible row of one holder.
    pub fn holder(only: usize) -> Self {
        Self::holders(1 << only)
    }

    /// Returns every possible row of the holders whose bits are set.
    pub fn holders(bits: u64) -> Self {
        Self([bits; GROUPS])
    }

    /// Replaces each group's bits with the result of `each`, which is given the group and its bits.
    /// This is a plain loop because iterators are slow in tests, which are not optimised.
    pub fn map(mut self, mut each: impl FnMut(usize, u64) -> u64) -> Self {
        let mut group = 0;
        while group < GROUPS {
            self.0[group] = each(group, self.0[group]);
            group += 1;
        }
        self
    }

    /// Returns only the rows of the groups in which `other` has no row.
    pub fn without_groups_of(self, other: Self) -> Self {
        self.map(|group, holders| if other.0[group] == 0 { holders } else { 0 })
    }

    pub fn len(self) -> usize {
        let mut rows = 0;
        self.map(|_, holders| {
            rows += holders.count_ones() as usize;
            0
        });
        rows
    }

    pub fn insert(&mut self, cell: usize) {
        self.0[cell / HOLDERS] |= 1 << (cell % HOLDERS);
    }

    /// Returns the rows' cells, sorted by group and then by holder.
    pub fn cells(self) -> Vec<usize> {
        let mut cells = Vec::with_capacity(64);
        self.map(|group, mut holders| {
            while holders != 0 {
                cells.push(group * HOLDERS + holders.trailing_zeros() as usize);
                holders &= holders - 1;
            }
            0
        });
        cells
    }

    pub fn cells_by_holder(self) -> Vec<usize> {
        let mut cells = self.cells();
        cells.sort_by_key(|cell| cell % HOLDERS);
        cells
    }

    /// Returns the names of the groups that have a row.
    pub fn groups(self) -> Vec<String> {
        (0..GROUPS)
            .filter(|group| self.0[*group] != 0)
            .map(|group| group.to_string())
            .collect()
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $each:expr) => {
        impl $name for Grid {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.map(|group, own| $each(own, other.0[group]))
            }
        }
    };
}

operator!(BitOr, bitor, |a, b| a | b);
operator!(BitAnd, bitand, |a, b| a & b);
operator!(BitXor, bitxor, |a, b| a ^ b);
operator!(Sub, sub, |a: u64, b: u64| a & !b);
