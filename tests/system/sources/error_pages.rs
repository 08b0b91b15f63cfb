//! Guarantee 9: when an error status for a later page is the end of a listing, and when it is not.

use crate::support::*;
use crate::upstreams::shop::{PAGE, STYLES, Shop, assert_exact, offset, start};

const CURSOR: &str = STYLES[2];
const AFTER: &str = STYLES[3];
const EMPTY_IS_404: &str = "empty_reply = { status = 404 }";

fn not_found() -> Option<InjectedFault> {
    reply(SimulatedReply::raw(404, ""))
}

async fn assert_unsettled_with(site: &Site, rows: usize) {
    assert_eq!(
        (
            site.db.count("rest.records").await,
            site.state("orders").await
        ),
        (rows, "unsettled".into())
    );
}

#[tokio::test]
async fn a_declared_404_for_a_page_that_a_cursor_promised_removes_nothing() {
    let (site, server) = start(30, CURSOR, "", EMPTY_IS_404).await;
    site.ok("sync").await;
    server.set_hook(|asked, _| (offset(asked) == 20).then(not_found)?);
    for _ in 0..2 {
        site.ok("sync")
            .await
            .says("HTTP 404")
            .says("a page that it had promised");
        assert_unsettled_with(&site, 30).await;
    }
}

#[tokio::test]
async fn a_declared_404_for_a_numbered_page_that_was_promised_removes_nothing() {
    let (site, server) = start(
        30,
        "style = 'page', param = 'page', more = '/more'",
        "",
        EMPTY_IS_404,
    )
    .await;
    let answer_up_to = |rows: usize| {
        move |asked: &ReceivedRequest, shop: &mut Shop| match offset(asked) {
            offset if offset >= rows => not_found(),
            offset => altered(shop, asked, |page| page["more"] = json!(offset < 20)),
        }
    };
    server.set_hook(answer_up_to(30));
    site.ok("sync").await;
    server.set_hook(answer_up_to(20));
    site.ok("sync").await.says("a page that it had promised");
    assert_unsettled_with(&site, 30).await;
}

#[tokio::test]
async fn a_declared_404_between_two_numbered_pages_removes_nothing() {
    let (site, server) = start(30, "style = 'page', param = 'page'", "", EMPTY_IS_404).await;
    site.ok("sync").await;
    server.set_hook(|asked, _| (offset(asked) == 10).then(not_found)?);
    site.ok("sync").await.says("in the middle of the listing");
    assert_unsettled_with(&site, 30).await;
}

#[tokio::test]
async fn a_listing_that_always_ends_with_a_declared_404_stays_exact() {
    let (site, server) = start(30, CURSOR, "", EMPTY_IS_404).await;
    server.set_hook(|asked, shop| match offset(asked) {
        offset if offset >= shop.orders.len() => not_found(),
        offset => altered(shop, asked, |page| {
            page["meta"]["cursor"] = json!(offset + PAGE)
        }),
    });
    for size in [30, 25, 20, 5] {
        server.state().orders.truncate(size);
        site.ok("sync").await;
        assert_exact(&site, &server).await;
    }
}

fn reject_after(status: u16) -> impl FnMut(&ReceivedRequest, &mut Shop) -> Option<InjectedFault> {
    move |asked, _| {
        asked
            .param("after")
            .and_then(|_| reply(SimulatedReply::raw(status, "{}")))
    }
}

fn not_found_after_the_last_key(asked: &ReceivedRequest, shop: &mut Shop) -> Option<InjectedFault> {
    let last_key = shop.orders.last()?["id"].to_string();
    (asked.param("after")? == last_key).then(not_found)?
}

#[tokio::test]
async fn a_first_load_whose_paging_parameter_is_rejected_is_not_fresh() {
    for (status, keys) in [(400, ""), (404, ""), (422, ""), (404, EMPTY_IS_404)] {
        let (site, server) = start(95, AFTER, "", keys).await;
        server.set_hook(reject_after(status));
        site.ok("sync")
            .await
            .says(&format!("HTTP {status}"))
            .says("`paging.param`");
        assert_unsettled_with(&site, 10).await;
    }
}

#[tokio::test]
async fn a_paging_parameter_that_starts_to_be_rejected_removes_nothing() {
    let (site, server) = start(95, AFTER, "", "").await;
    site.ok("sync").await;
    server.set_hook(reject_after(400));
    site.ok("sync").await.says("HTTP 400");
    assert_unsettled_with(&site, 95).await;
}

#[tokio::test]
async fn check_shows_that_page_two_is_rejected() {
    for (paging, parameter) in [(AFTER, "after"), (CURSOR, "cursor")] {
        let (site, server) = start(95, paging, "", "").await;
        server.set_hook(move |asked, _| {
            asked
                .param(parameter)
                .and_then(|_| reply(SimulatedReply::raw(400, "{}")))
        });
        site.run("check")
            .await
            .exited(1)
            .says("page two")
            .says("HTTP 400");
    }
}

#[tokio::test]
async fn a_server_that_answers_404_after_its_last_key_stays_exact() {
    for keys in ["", EMPTY_IS_404] {
        let (site, server) = start(21, AFTER, "", keys).await;
        server.set_hook(not_found_after_the_last_key);
        for size in [21, 20, 11, 10, 9, 2] {
            server.state().orders.truncate(size);
            site.ok("sync").await;
            assert_exact(&site, &server).await;
        }
        site.ok("check").await;
    }
}

#[tokio::test]
async fn a_404_after_the_only_record_is_the_end_if_that_removes_nothing() {
    let (site, server) = start(1, AFTER, "", "").await;
    server.set_hook(not_found_after_the_last_key);
    site.ok("sync").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn a_404_after_the_only_record_removes_nothing() {
    let (site, server) = start(3, AFTER, "", "").await;
    server.set_hook(not_found_after_the_last_key);
    site.ok("sync").await;
    server.state().orders.truncate(1);
    site.ok("sync").await.says("only record");
    assert_unsettled_with(&site, 3).await;
}

#[tokio::test]
async fn a_listing_that_is_not_sorted_by_its_key_says_so() {
    let (site, server) = start(30, AFTER, "", "").await;
    server.state().orders.swap(3, 24);
    site.ok("check").await.says("order is wrong");
    site.ok("sync").await.says("order is wrong");
    assert_eq!(site.state("orders").await, "unsettled");
}

#[tokio::test]
async fn a_page_that_begins_with_the_key_that_was_sent_is_in_order() {
    let (site, server) = start(35, AFTER, "", "").await;
    server.set_hook(|asked, shop| {
        let before: u64 = asked.param("after")?.parse().unwrap();
        let inclusive = ReceivedRequest {
            query: vec![("after".into(), (before - 1).to_string())],
            ..asked.clone()
        };
        reply(shop.answer(&inclusive))
    });
    site.ok("sync").await;
    assert_exact(&site, &server).await;
}
