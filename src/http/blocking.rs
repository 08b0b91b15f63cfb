//! Keeps the parsing of a large reply from holding up other tasks.
//!
//! The runtime's few worker threads also answer `/healthz` and send the heartbeat that keeps our
//! locks. Several replies of 16 MiB could occupy them all for seconds. More workers would not
//! prevent that, because any number of sources may parse at once.

/// A reply of this size takes a few milliseconds to parse.
const LARGE_REPLY_BYTES: usize = 256 << 10;

/// Runs `work` on a reply of `bytes`. If the reply is large, this thread first hands its other
/// tasks to a new worker.
pub(super) fn process_reply<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if bytes < LARGE_REPLY_BYTES {
        work()
    } else {
        tokio::task::block_in_place(work)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::mpsc;
    use std::time::Duration;

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn other_tasks_run_while_a_large_reply_is_parsed() {
        let parsing = tokio::spawn(async {
            let (sender, receiver) = mpsc::channel();
            tokio::spawn(async move { sender.send("heartbeat") });
            process_reply(LARGE_REPLY_BYTES, || {
                receiver.recv_timeout(Duration::from_secs(20))
            })
        });
        assert_eq!(parsing.await.unwrap(), Ok("heartbeat"));
    }
}
