//! `fresh` is said only of data that is.

use crate::support::*;

#[tokio::test]
async fn a_run_that_fails_before_its_first_request_is_failing_with_the_cause() {
    let apple = Apple::synced(SMALL, "").await;
    apple.db.rows("ALTER TABLE vpp.users RENAME TO people").await;
    apple.run("sync").await.exited(1);
    assert_eq!(apple.state("users").await, "failing");
    apple.ok("status").await.says("vpp.users").says("put it back");
    apple.db.rows("ALTER TABLE vpp.people RENAME TO users").await;
    apple.ok("sync").await;
    assert_eq!(apple.state("users").await, "fresh");
}
