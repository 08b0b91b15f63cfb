//! The advisory locks that pagemirror takes, and their keys.

use xxhash_rust::xxh3::xxh3_64;

/// Every advisory lock that we take.
#[derive(Clone, Copy)]
pub(in crate::store) enum Lock<'a> {
    /// Held by the process that works on the source.
    Source(&'a str),
    /// Held with the source, so that two sources with the same API token do not run together and
    /// exceed its rate limit. The number is the token's fingerprint.
    Token(u64),
    /// Held by a command that waits for a source. Daemons leave the source to it.
    Queue(&'a str),
    /// Shared by a source's open transactions, so that the next process can find and end them.
    Transaction(&'a str),
    /// Shared by all daemons, which is how they count each other.
    Replica,
    /// Held by a commit from when it takes its ids in `mirror.changes` until it ends.
    ChangeLog,
    /// Held by the one commit that writes to `mirror.changes` ahead of its sequence.
    AheadOfChangeLog,
    /// Held while a message to this alert target is composed, sent and recorded.
    AlertTarget(&'a str),
    /// Held by a transaction that changes what the readers' roles may see.
    RoleAccess,
    /// Held while this report is composed, sent and recorded for this customer.
    Report(&'a str, &'a str),
}

impl Lock<'_> {
    /// Returns the number by which Postgres knows the lock.
    pub fn key(self) -> i64 {
        let (kind, name) = match self {
            Self::Source(name) => (1, name.as_bytes().to_vec()),
            Self::Token(fingerprint) => (2, fingerprint.to_le_bytes().to_vec()),
            Self::Queue(name) => (3, name.as_bytes().to_vec()),
            Self::Transaction(name) => (4, name.as_bytes().to_vec()),
            Self::Replica => (5, Vec::new()),
            Self::ChangeLog => (6, Vec::new()),
            Self::AheadOfChangeLog => (7, Vec::new()),
            Self::AlertTarget(name) => (8, name.as_bytes().to_vec()),
            Self::RoleAccess => (9, Vec::new()),
            Self::Report(report, customer) => (10, format!("{report}/{customer}").into_bytes()),
        };
        // The kind is hashed together with the name. As a seed, it would make short names collide.
        (xxh3_64(&[&[kind], name.as_slice()].concat()) >> 1).cast_signed()
    }

    /// Returns `FROM` and `WHERE` clauses for the sessions that hold the lock.
    pub fn holding_sessions(self) -> String {
        format!(
            "FROM pg_locks WHERE locktype = 'advisory' AND granted AND objsubid = 1
               AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
               AND (classid::bigint << 32 | objid::bigint) = {}",
            self.key()
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::HashSet;

    #[test]
    fn no_two_locks_share_a_key_however_short_the_names() {
        let names: Vec<String> = (0..1000).map(|number| number.to_string()).collect();
        let locks = names.iter().flat_map(|name| {
            [
                Lock::Source(name),
                Lock::Queue(name),
                Lock::Transaction(name),
            ]
        });
        assert_eq!(locks.map(Lock::key).collect::<HashSet<_>>().len(), 3000);
    }
}
