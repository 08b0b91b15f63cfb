//! A login's session can lapse without a 401.

use crate::support::*;
use crate::upstreams::script::{Script, start};

const LOGIN: &str = "auth = 'login'\nlogin = { path = '/login', token = '/token' }";
const PAGED: &str = "path = '/items'\nrecords = '/items'\nkey = '/id'
                     paging = { style = 'page', param = 'page', total = '/total' }";

/// Serves eight pages. `rejection` gets the session's number and the page's, and may give a status.
async fn start_with_sessions(
    rejection: impl Fn(u32, u32) -> Option<u16> + Send + 'static,
) -> (Site, Loopback<Script>) {
    let mut logins = 0;
    start(LOGIN, PAGED, move |asked, _| {
        if asked.path == "/login" {
            logins += 1;
            return SimulatedReply::json(200, &json!({ "token": format!("session-{logins}") }));
        }
        let session = asked
            .header("authorization")
            .unwrap()
            .rsplit('-')
            .next()
            .unwrap();
        let page: u32 = asked.param("page").unwrap().parse().unwrap();
        if let Some(status) = rejection(session.parse().unwrap(), page) {
            return SimulatedReply::raw(status, "not now");
        }
        let items = Vec::from_iter((page <= 8).then(|| json!({ "id": page })));
        SimulatedReply::json(200, &json!({ "items": items, "total": 8 }))
    })
    .await
}

fn logins(server: &Loopback<Script>) -> usize {
    server
        .log()
        .iter()
        .filter(|asked| asked.path == "/login")
        .count()
}

#[tokio::test]
async fn a_session_that_lapses_during_a_run_is_replaced_once() {
    for status in [403, 419, 440] {
        let lapses = move |session, page| (session == 1 && page > 1).then_some(status);
        let (site, server) = start_with_sessions(lapses).await;
        site.ok("sync").await;
        assert_eq!(site.db.count("rest.records").await, 8, "{status}");
        assert_eq!(logins(&server), 2, "{status}");
    }
}

#[tokio::test]
async fn a_403_that_stays_costs_one_login_and_is_not_a_dead_token() {
    let (site, server) = start_with_sessions(|_, page| (page > 1).then_some(403)).await;
    site.run("sync")
        .await
        .exited(1)
        .says("403 Forbidden, saying “not now”");
    assert_eq!(logins(&server), 2);
    assert_eq!(
        site.db
            .count("mirror.freshness WHERE token_fault IS NOT NULL")
            .await,
        0
    );
}
