//! Guarantee 9: each way in which a listing can seem to end, or a row seem to have gone.

use crate::support::*;
use crate::upstreams::shop::{PAGE, STYLES, Shop, assert_exact, offset, start};
use chrono::Utc;

const PAGES: &str = "style = 'page', param = 'page'";
const KEYSET: &str = "style = 'cursor', param = 'after', next = '/meta/last', keyset = true";

/// The next sync keeps every row, and says why it cannot tell.
async fn assert_doubts(site: &Site, why: &str) {
    let rows = site.db.count("rest.records").await;
    site.run("sync").await.says(why).says("--allow-mass-delete");
    assert_eq!(
        (
            site.db.count("rest.records").await,
            site.state("orders").await
        ),
        (rows, "unsettled".into())
    );
}

fn with_last_key(asked: &ReceivedRequest, shop: &mut Shop) -> Option<InjectedFault> {
    altered(shop, asked, |page| {
        let last = page["items"]
            .as_array()
            .unwrap()
            .get(PAGE - 1)
            .map(|order| order["id"].clone());
        page["meta"]["last"] = json!(last);
    })
}

#[tokio::test]
async fn an_honest_server_is_fresh_at_every_size_around_a_pages_edge() {
    for paging in STYLES.into_iter().chain([PAGES]) {
        let (site, server) = start(21, paging, "", "").await;
        for size in [21, 20, 19, 21, 11, 10, 9, 10, 11, 1] {
            let orders = server.state().orders.len();
            (orders..size).for_each(|_| server.state().add());
            server.state().orders.truncate(size);
            site.ok("sync").await;
            assert_exact(&site, &server).await;
        }
    }
}

#[tokio::test]
async fn a_total_that_stops_at_a_cap_is_read_past() {
    let (site, server) = start(49, STYLES[0], "", "").await;
    server.set_hook(|asked, shop| {
        altered(shop, asked, |page| {
            page["meta"]["total"] = json!(page["meta"]["total"].as_u64().min(Some(50)))
        })
    });
    site.ok("sync").await;
    (0..16).for_each(|_| server.state().add());
    server.state().orders.reverse();
    site.ok("sync").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn a_way_on_that_moves_or_is_dropped_removes_nothing() {
    let (site, server) = start(100, STYLES[4], "", "").await;
    site.ok("sync").await;
    let take_next = |page: &mut Value| page["meta"].as_object_mut().unwrap().remove("next");
    server.set_hook(move |asked, shop| {
        altered(shop, asked, |page| {
            page["paging"] = json!({ "next": take_next(page) })
        })
    });
    assert_doubts(&site, "nothing at `paging.next`").await;
    site.run("check").await.says("/paging/next");
    server.set_hook(move |asked, shop| {
        (offset(asked) >= 30).then(|| altered(shop, asked, |page| _ = take_next(page)))?
    });
    assert_doubts(&site, "the listing went further the last time").await;
    site.ok("sync --full --allow-mass-delete").await;
    assert_eq!(
        (
            site.db.count("rest.records").await,
            site.state("orders").await
        ),
        (40, "fresh".into())
    );
}

#[tokio::test]
async fn a_first_load_by_a_mistyped_pointer_is_not_fresh() {
    let (site, _server) = start(100, "style = 'next_url', next = '/meta/nxet'", "", "").await;
    site.run("check").await.says("/meta/next");
    site.run("sync").await.says("nothing at `paging.next`");
    assert_eq!(site.state("orders").await, "unsettled");
}

#[tokio::test]
async fn a_page_that_is_wholly_hidden_is_not_the_end() {
    for paging in [PAGES, STYLES[1], STYLES[2]] {
        let (site, server) = start(50, paging, "", "").await;
        site.ok("sync").await;
        server.set_hook(|asked, shop| {
            (offset(asked) == 20).then(|| altered(shop, asked, |it| it["items"] = json!([])))?
        });
        site.ok("sync").await;
        assert_eq!(
            site.db
                .count("rest.records WHERE id::int NOT BETWEEN 21 AND 30")
                .await,
            40,
            "{paging}"
        );
    }
}

#[tokio::test]
async fn a_refusal_at_a_round_count_may_be_a_window() {
    let (site, server) = start(1020, PAGES, "", "").await;
    site.ok("sync").await;
    server.set_hook(|asked, _| {
        (offset(asked) >= 1000).then(|| reply(SimulatedReply::raw(400, "too deep")))?
    });
    assert_doubts(&site, "rejected the request to go past 1000 records").await;
}

#[tokio::test]
async fn a_link_header_is_read_whole_or_fails_the_run() {
    let (site, server) = start(35, STYLES[5], "", "").await;
    let with_link = |link: fn(usize) -> String| {
        move |asked: &ReceivedRequest, shop: &mut Shop| {
            let answer = SimulatedReply {
                headers: Vec::new(),
                ..shop.answer(asked)
            };
            reply(if offset(asked) < 30 {
                answer.with_header("link", link(offset(asked) + PAGE))
            } else {
                answer
            })
        }
    };
    server.set_hook(with_link(|skip| {
        format!("<?skip={skip}>; title=\"price < 5, or so\"; rel=\"last next\"")
    }));
    site.ok("sync").await;
    assert_exact(&site, &server).await;
    server.set_hook(with_link(|skip| format!("<?skip={skip}; rel=\"next")));
    site.run_with("sync", "PAGEMIRROR__SOURCES__SHOP__RETRY_FOR", "0s")
        .await
        .exited(1)
        .says("Link");
    assert_eq!(site.db.count("rest.records").await, 35);
}

#[tokio::test]
async fn a_row_that_dodges_both_readings_of_an_order_by_change_stays() {
    let (site, server) = start(11, PAGES, "", "").await;
    site.ok("sync").await;
    let mut firsts = 0;
    server.set_hook(move |asked, shop| {
        let answer = shop.answer(asked);
        if offset(asked) == 0 {
            // The last row is touched first, and so leaves the second page for the first.
            shop.orders.rotate_right(1);
            (0..11).for_each(|position| shop.edit(position));
            firsts += 1;
        } else if offset(asked) == PAGE && firsts > 0 {
            shop.orders.rotate_left(1);
        }
        reply(answer)
    });
    site.run("sync").await;
    assert_eq!(site.db.count("rest.records").await, 11);
}

#[tokio::test]
async fn verify_calls_no_row_stale_that_slid_between_two_pages() {
    let (site, server) = start(35, STYLES[1], "", "").await;
    site.ok("sync").await;
    let mut once = Some(());
    server.set_hook(move |asked, shop| {
        once.take_if(|()| offset(asked) == 10)?;
        shop.orders.remove(0);
        None
    });
    let said = site.run("verify").await.text();
    assert!(said.contains("equal") && !said.contains("\"11\""), "{said}");
}

#[tokio::test]
async fn different_records_that_share_a_key_are_told_of() {
    let (site, server) = start(30, STYLES[2], "", "").await;
    server
        .state()
        .orders
        .iter_mut()
        .zip(0..)
        .for_each(|(order, at)| order["id"] = json!(at / 3));
    site.run("sync")
        .await
        .says("20 records have the key of a different record");
    assert_eq!(site.state("orders").await, "unsettled");
}

#[tokio::test]
async fn keys_are_read_in_the_replys_charset() {
    let (site, server) = start(0, "", "", "").await;
    let latin = |kind| {
        let body = &b"{\"items\": [{\"id\": \"c\xf4te\"}, {\"id\": \"c\xe8te\"}]}"[..];
        move |_: &ReceivedRequest, _: &mut Shop| {
            reply(SimulatedReply::raw(200, body).with_header("content-type", kind))
        }
    };
    server.set_hook(latin("application/json; charset=ISO-8859-15"));
    site.ok("sync").await;
    server.set_hook(latin("application/json"));
    site.run("sync").await.exited(1).says("charset");
    assert_eq!(
        site.db.rows("SELECT id FROM rest.records ORDER BY 1").await,
        ["cète", "côte"]
    );
}

#[tokio::test]
async fn a_delta_by_unix_time_brings_a_row_that_shows_late() {
    for per_second in [1, 1000] {
        let (site, server) = start(
            0,
            STYLES[3],
            "",
            "incremental = { param = 'since', field = '/revision' }",
        )
        .await;
        for (id, age) in [(1, 20), (2, 28)] {
            server
                .state()
                .orders
                .push(json!({ "id": id, "revision": (Utc::now().timestamp() - age) * per_second }));
            site.ok("sync").await;
        }
        assert_eq!(site.last_run("orders", "mode").await, "delta");
        assert_exact(&site, &server).await;
    }
}

#[tokio::test]
async fn a_counter_does_not_pass_an_edit_to_a_page_that_has_been_read() {
    let (site, server) = start(
        35,
        STYLES[3],
        "",
        "incremental = { param = 'since', field = '/revision' }",
    )
    .await;
    let mut once = Some(());
    server.set_hook(move |asked, shop| {
        once.take_if(|()| asked.param("after") == Some("20"))?;
        [0, 34].into_iter().for_each(|position| shop.edit(position));
        None
    });
    site.ok("sync").await;
    site.ok("sync").await;
    assert_exact(&site, &server).await;
}

#[tokio::test]
async fn a_tombstone_removes_its_row_also_in_a_delta() {
    let own = "deleted = '/deleted'\nincremental = { param = 'since', field = '/revision' }";
    let (site, server) = start(8, STYLES[3], "", own).await;
    server.state().orders[7]["deleted"] = json!("2030-01-01");
    site.ok("sync").await;
    for (position, mark) in [json!(true), json!(1), json!("false"), json!(0), json!("")]
        .into_iter()
        .enumerate()
    {
        server.state().edit(position);
        server.state().orders[position]["deleted"] = mark;
    }
    site.ok("sync").await;
    assert_eq!(site.last_run("orders", "mode, deleted").await, "delta|2");
    assert_eq!(
        site.db.rows("SELECT id FROM rest.records ORDER BY 1").await,
        ["3", "4", "5", "6", "7"]
    );
    site.ok("verify").await;
}

#[tokio::test]
async fn a_key_that_has_no_effect_says_so() {
    let (paging, own) = (
        "style = 'after', param = 'after', more = '/meta/next', first = 0",
        "incremental = { param = 's', field = '/name' }",
    );
    let (site, _server) = start(15, paging, "scope = 'all'", own).await;
    site.run("check").await.says("`scope` has no effect");
    for command in ["check", "sync"] {
        let ran = site.run(command).await;
        ran.says("`incremental` has no effect")
            .says("`paging.more` has no effect")
            .says("`paging.first` has no effect");
    }
}

#[tokio::test]
async fn check_names_the_way_on_from_a_lone_full_page() {
    let (site, _server) = start(15, "", "", "").await;
    site.run("check")
        .await
        .says("the declaration finds no next page")
        .says("/meta/next")
        .says("the Link header");
}

#[tokio::test]
async fn a_busy_listing_loses_its_dead_row_in_that_run_by_keyset_or_confirm() {
    for (paging, own) in [(KEYSET, ""), (STYLES[2], "confirm = '/orders/{/id}'")] {
        let (site, server) = start(45, paging, "", own).await;
        server.set_hook(with_last_key);
        site.ok("sync").await;
        server.state().orders.remove(15);
        server.set_hook(|asked, shop| {
            shop.edit(0);
            shop.orders.swap(1, 2);
            (asked.path == "/orders").then(|| with_last_key(asked, shop))?
        });
        site.ok("sync").await;
        assert_eq!(site.last_run("orders", "deleted").await, "1");
        assert_eq!(site.db.count("rest.records").await, 44);
        assert_eq!(site.state("orders").await, "fresh");
    }
}

#[tokio::test]
async fn a_confirm_path_that_is_a_404_for_every_record_removes_none() {
    let (site, server) = start(45, STYLES[2], "", "confirm = '/orders/x{/id}'").await;
    site.run("check").await.says("`confirm` has no effect");
    site.ok("sync").await;
    // Each reading loses a row between its first pages, and no two are alike.
    server.set_hook(|asked, shop| {
        shop.edit(0);
        (offset(asked) == 10).then(|| {
            altered(shop, asked, |page| {
                _ = page["items"].as_array_mut().unwrap().pop()
            })
        })?
    });
    site.run("sync").await;
    assert_eq!(site.db.count("rest.records WHERE id = '20'").await, 1);
}

#[tokio::test]
async fn a_keyset_listing_goes_on_from_the_page_that_failed() {
    for paging in [STYLES[3], KEYSET] {
        let (site, server) = start(75, paging, "retry_for = '0s'", "").await;
        server.set_hook(|asked, shop| match asked.param("after") {
            Some("60") => reply(SimulatedReply::raw(500, "")),
            _ => with_last_key(asked, shop),
        });
        site.run("sync").await.exited(1);
        server.set_hook(with_last_key);
        server.record();
        site.ok("sync").await;
        assert!(
            server.log().len() <= 3 && server.log()[0].param("after") == Some("60"),
            "{:?}",
            server.log()
        );
        assert_exact(&site, &server).await;
    }
}

#[tokio::test]
async fn numbered_pages_go_five_at_a_time_and_a_new_row_takes_one_reading() {
    for paging in [STYLES[0], STYLES[1], PAGES] {
        let (site, server) = start(305, paging, "", "").await;
        server.set_latency(Duration::from_millis(20));
        site.ok("sync").await;
        assert_eq!(server.peak_in_flight(), 5);
        server.state().add();
        server.record();
        site.ok("sync").await;
        assert!(
            server.log().len() <= 34,
            "{} requests by {paging}",
            server.log().len()
        );
        assert_exact(&site, &server).await;
    }
}
