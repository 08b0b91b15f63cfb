//! A set of rows, as one bit for each holder in each group.

use std::ops::{BitAnd, BitOr, BitXor, Sub};

pub const GROUPS: usize = 16;
pub const HOLDERS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Grid(pub [u64; GROUPS]);

impl Grid {
    pub const EMPTY: Self = Self([0; GROUPS]);
    pub const ALL: Self = Self([u64::MAX; GROUPS]);

    pub fn rectangle(groups: usize, holders: usize) -> Self {
        Self::ALL.map(|group, all| {
            if group < groups {
                all >> (HOLDERS - holders)
            } else {
                0
            }
        })
    }

    pub fn group(only: usize) -> Self {
        let mut grid = Self::EMPTY;
        grid.0[only] = u64::MAX;
        grid
    }

    pub fn holder(only: usize) -> Self {
        Self::holders(1 << only)
    }

    pub fn holders(bits: u64) -> Self {
        Self([bits; GROUPS])
    }

    /// A plain loop, as the tests are not optimised.
    pub fn map(mut self, mut each: impl FnMut(usize, u64) -> u64) -> Self {
        let mut group = 0;
        while group < GROUPS {
            self.0[group] = each(group, self.0[group]);
            group += 1;
        }
        self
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
