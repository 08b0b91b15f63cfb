//! Names a part of an endpoint's rows.

/// The values that identify a row, a group or a holder. The planner does not interpret them.
pub type Key = Vec<String>;

/// What the keys of a scope identify.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ScopeBy {
    /// A key identifies a group of rows, such as the assignments of one asset.
    Group,
    /// A key identifies a holder, such as a device, which has rows in many groups.
    Holder,
    /// A key identifies one row, or as few rows as upstream can filter for.
    Row,
}

/// Some of an endpoint's rows: those of these groups, of these holders or with these keys.
#[derive(Debug, Clone)]
pub struct Scope {
    pub by: ScopeBy,
    pub keys: Vec<Key>,
}

impl Scope {
    pub fn groups(groups: impl IntoIterator<Item = String>) -> Self {
        Self {
            by: ScopeBy::Group,
            keys: groups.into_iter().map(|group| vec![group]).collect(),
        }
    }

    pub fn rows(keys: Vec<Key>) -> Self {
        Self {
            by: ScopeBy::Row,
            keys,
        }
    }
}
