//! Users, who have no key, and values that careless loaders damage.

use crate::support::*;

fn user(id: &str, status: &'static str, hash: Option<&str>) -> User {
    User {
        client_user_id: id.into(),
        status,
        id_hash: hash.map(Into::into),
        ..User::default()
    }
}

#[tokio::test]
async fn an_ids_rows_are_replaced_as_a_set_though_a_delta_has_only_some() {
    let apple = Apple::new(SMALL, "").await;
    let id = "S-1-5 a+b&c=/é";
    let rows = [
        ("Retired", Some("a")),
        ("Retired", Some("b")),
        ("Retired", None),
        ("Retired", None),
        ("Associated", Some("c")),
    ];
    rows.into_iter()
        .for_each(|(status, hash)| apple.upstream().add_user(user(id, status, hash)));
    apple
        .upstream()
        .add_user(user("newcomer", "Suspended", None));
    apple.ok("sync").await;
    apple.assert_exact().await;

    apple.upstream().edit_user(44).status = "Retired";
    apple.upstream().add_user(user(id, "Registered", None));
    apple.ok("sync").await;
    apple.assert_exact().await;
    assert_eq!(apple.last_run("users", "mode").await, "delta");
    apple.ok("verify").await;
}

#[tokio::test]
async fn a_user_that_vanishes_without_a_trace_goes_after_a_plain_sync() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().erase_user(5);
    apple.ok("sync").await;
    apple.assert_exact().await;
}

#[tokio::test]
async fn awkward_text_long_numbers_and_unknown_fields_survive() {
    let apple = Apple::new(SMALL, "").await;
    let texts = [
        "tab\there",
        "two\nlines\r",
        "back\\slash \\N \\.",
        "😀 é",
        "'); DROP TABLE vpp.users; --",
        "\"{a,b}\"",
    ];
    let added = r#"{"n": 1234567890123456789012345678901, "list": [1.50, null, "\t"]}"#;
    for (command, round) in [
        ("sync", "first"),
        ("sync", "delta"),
        ("sync --full", "full"),
    ] {
        for text in texts {
            let text = format!("{text}{round}");
            let serial_number = Some(text.as_str().into());
            let record = Assignment {
                adam_id: FIRST_APP.into(),
                pricing_param: "STDQ",
                serial_number,
                client_user_id: None,
                extra: extra("added", added),
            };
            apple.upstream().assign(record, 0);
            apple.upstream().add_user(User {
                email: Some(text.clone()),
                ..user(&text, "Registered", None)
            });
        }
        apple.ok(command).await;
        apple.assert_exact().await;
    }
    let kept = apple
        .db
        .rows("SELECT DISTINCT extra -> 'added' FROM vpp.assignments WHERE extra <> '{}'")
        .await;
    assert_eq!(kept, [added]);
}

#[tokio::test]
async fn nul_becomes_the_replacement_character() {
    let apple = Apple::synced(SMALL, "").await;
    apple.upstream().add_user(User {
        extra: extra("note", r#""a\u0000\ud800""#),
        ..user("nul\0id", "Registered", None)
    });
    for command in ["sync", "sync --full"] {
        apple.ok(command).await;
        let row = apple
            .db
            .row("SELECT client_user_id, extra ->> 'note' FROM vpp.users WHERE client_user_id LIKE 'nul%'")
            .await;
        assert_eq!(row, "nul\u{fffd}id|a\u{fffd}\u{fffd}");
    }
}

#[tokio::test]
async fn duplicates_within_and_across_pages_are_one_row() {
    let apple = Apple::new(SMALL, "").await;
    let first = apple.upstream().assignments().next().unwrap().clone();
    [1, 200]
        .into_iter()
        .for_each(|position| apple.upstream().assign(first.clone(), position));
    for command in ["sync", "sync", "sync --full", "verify"] {
        apple.ok(command).await;
        assert_eq!(apple.db.count("vpp.assignments").await, 400);
    }
}

#[tokio::test]
async fn a_null_list_in_a_real_envelope_is_an_empty_page() {
    let apple = Apple::synced(SMALL, "").await;
    apple.simulator.set_hook(|asked, upstream| {
        is_for(asked, "assignments")
            .then(|| altered(upstream, asked, |page| page["assignments"] = Value::Null))?
    });
    apple.ok("sync").await;
    apple.assert_exact().await;
}

#[tokio::test]
async fn ids_may_be_numbers_of_any_length_and_dates_have_any_offset() {
    let apple = Apple::new(SMALL, "").await;
    for (date, day) in [
        ("2040-01-02T00:00:00+0000", "02"),
        ("2040-01-03T00:00:00+00:00", "03"),
        ("2040-01-04T00:00:00Z", "04"),
    ] {
        let page = format!(
            r#"{{"assets":[{{"adamId":1234567890123456789012345678901,"totalCount":1e40}}],
                "currentPageIndex":0,"totalPages":1,"tokenExpirationDate":"{date}"}}"#
        );
        apple.simulator.set_hook(move |asked, _| {
            is_for(asked, "assets").then(|| reply(SimulatedReply::raw(200, page.clone())))?
        });
        apple.ok("sync hq/assets").await;
        let asset = apple
            .db
            .row("SELECT adam_id, total_count, extra ? 'totalCount' FROM vpp.assets")
            .await;
        assert_eq!(asset, "1234567890123456789012345678901|-|t");
        let expiry = apple
            .db
            .row("SELECT DISTINCT token_expires_at AT TIME ZONE 'UTC' FROM mirror.freshness")
            .await;
        assert_eq!(expiry, format!("2040-01-{day} 00:00:00"));
    }
}

#[tokio::test]
async fn a_first_load_that_lists_a_key_twice_has_it_once_and_counts_it_once() {
    let apple = Apple::new(SMALL, "").await;
    apple.simulator.set_hook(|asked, upstream| {
        is_page(asked, 3).then(|| {
            altered(upstream, asked, |page| {
                let twin = page["assignments"][0].clone();
                page["assignments"].as_array_mut().unwrap().push(twin);
            })
        })?
    });
    apple.ok("sync").await;
    apple.assert_assignments_exact().await;
    assert_eq!(
        apple
            .db
            .row("SELECT sum(row_count) FROM mirror.tallies")
            .await,
        "400"
    );
    assert_eq!(
        apple
            .db
            .row("SELECT row_count FROM mirror.freshness WHERE endpoint = 'assignments'")
            .await,
        "400"
    );
}

#[tokio::test]
async fn a_full_read_undoes_an_edit_that_keeps_every_count_and_every_value() {
    let apple = Apple::synced(SMALL, "").await;
    let serial = apple
        .upstream()
        .assign_new_device(FIRST_APP, 0)
        .serial_number
        .unwrap();
    let other = apple
        .upstream()
        .assign_new_device("1000000002", 0)
        .serial_number
        .unwrap();
    apple.ok("sync").await;
    let swap = format!(
        "UPDATE vpp.assignments SET serial_number = CASE serial_number WHEN '{serial}' THEN '{other}' ELSE '{serial}' END
         WHERE serial_number IN ('{serial}', '{other}')"
    );
    apple.db.rows(&swap).await;
    apple.ok("sync --full").await;
    apple.assert_assignments_exact().await;
}
