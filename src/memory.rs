//! Counts the bytes of the replies and pages that are in memory, across the whole process.
//!
//! Ordinary pages are small, and their number is limited. But a reply may be many megabytes, and
//! several sources may each have several. So once enough bytes are held, no page is requested
//! ahead, and a large reply is left in the network until an earlier one has been stored.
//!
//! Counting never waits, and every wait for room has a time limit. The price is that the limit can
//! be exceeded. In return, runs that each hold some bytes can never wait for each other for ever.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::sync::Notify;

/// A reply of up to this size never waits for room.
pub const SMALL_REPLY_BYTES: usize = 1 << 20;
/// Parsing and storing a page need about three more copies of it. With this limit, all of that
/// fits into 256 MiB.
const MAX_BYTES: usize = 32 << 20;
/// Pages that are requested ahead get less, which leaves room for the page that they wait for.
const MAX_BYTES_WITH_LOOK_AHEAD: usize = 16 << 20;

/// glibc gives a freed buffer back to the system at once only if it is larger than 32 MiB.
const UNPOOLED_BYTES: usize = 33 << 20;

/// Returns how many bytes to reserve for a buffer that is to hold `bytes`.
///
/// The allocator would keep a few freed buffers for each thread, which doubles the memory of a listing
/// with large pages. The part of a buffer that is never written takes no memory.
pub fn capacity_for(bytes: usize) -> usize {
    if bytes > 4 * SMALL_REPLY_BYTES {
        bytes.max(UNPOOLED_BYTES)
    } else {
        bytes
    }
}

static PROCESS: Account = Account::new();

struct Account {
    held: AtomicUsize,
    released: Notify,
}

/// Some bytes that count as held until this is dropped.
pub struct HeldBytes {
    account: &'static Account,
    bytes: usize,
}

impl Account {
    const fn new() -> Self {
        Self {
            held: AtomicUsize::new(0),
            released: Notify::const_new(),
        }
    }
}

impl Default for HeldBytes {
    fn default() -> Self {
        Self {
            account: &PROCESS,
            bytes: 0,
        }
    }
}

impl HeldBytes {
    /// Reserves room for a page that is requested ahead. Returns `None` if there is none.
    pub fn for_look_ahead(bytes: usize) -> Option<Self> {
        let mut reserved = Self::default();
        reserved
            .grow_if(bytes, |others| others + bytes <= MAX_BYTES_WITH_LOOK_AHEAD)
            .then_some(reserved)
    }

    /// Counts `bytes` in place of the earlier amount, whether or not there is room.
    pub fn set(&mut self, bytes: usize) {
        let before = std::mem::replace(&mut self.bytes, bytes);
        if bytes >= before {
            self.account.held.fetch_add(bytes - before, Relaxed);
        } else {
            self.account.held.fetch_sub(before - bytes, Relaxed);
            self.account.released.notify_waiters();
        }
    }

    /// Waits until there is room for `bytes`, or until `patience` has passed, and then counts them.
    pub async fn wait_for_room(&mut self, bytes: usize, patience: Duration) {
        // A reply that is too large to share the room still does not wait for a few small pages.
        let has_room = |others| others + bytes <= MAX_BYTES || others <= MAX_BYTES / 4;
        let waiting = async {
            loop {
                let released = self.account.released.notified();
                if self.grow_if(bytes, has_room) {
                    return;
                }
                released.await;
            }
        };
        tokio::time::timeout(patience, waiting).await.ok();
        self.set(bytes);
    }

    /// Grows to `bytes` if `has_room` accepts the number of bytes that others hold.
    fn grow_if(&mut self, bytes: usize, has_room: impl Fn(usize) -> bool) -> bool {
        let grow = |held: usize| {
            let others = held - self.bytes;
            has_room(others).then_some(others + bytes)
        };
        let has_grown = self
            .account
            .held
            .fetch_update(Relaxed, Relaxed, grow)
            .is_ok();
        if has_grown {
            self.bytes = bytes;
        }
        has_grown
    }
}

impl Drop for HeldBytes {
    fn drop(&mut self) {
        self.set(0);
    }
}

impl std::fmt::Debug for HeldBytes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bytes", self.bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::poll;
    use std::pin::pin;

    fn holding(account: &'static Account, bytes: usize) -> HeldBytes {
        let mut held = HeldBytes { account, bytes: 0 };
        held.set(bytes);
        held
    }

    #[tokio::test]
    async fn a_large_reply_waits_until_another_is_released() {
        static ACCOUNT: Account = Account::new();
        let earlier = holding(&ACCOUNT, MAX_BYTES);
        let mut later = holding(&ACCOUNT, 0);
        let mut waiting = pin!(later.wait_for_room(MAX_BYTES * 2, Duration::from_secs(3600)));
        assert!(poll!(&mut waiting).is_pending());

        drop(earlier);
        assert!(poll!(&mut waiting).is_ready());
    }

    #[tokio::test]
    async fn a_reply_goes_on_without_room_once_its_patience_has_passed() {
        static ACCOUNT: Account = Account::new();
        let _never_released = holding(&ACCOUNT, MAX_BYTES);
        let mut later = holding(&ACCOUNT, 0);
        later.wait_for_room(MAX_BYTES, Duration::ZERO).await;
        assert_eq!(ACCOUNT.held.load(Relaxed), 2 * MAX_BYTES);
    }
}
