use crate::support::*;
use crate::upstreams::music::{Music, page, resource, section};

async fn start(keys: &str) -> (Site, Loopback<Music>) {
    let server = Loopback::start(Music::new(25)).await.unwrap();
    server.record();
    (Site::new(&section(&server, keys)).await, server)
}

#[tokio::test]
async fn every_collection_is_mirrored_with_the_limit_added_back() {
    let (site, server) = start("storefront = 'GB'").await;
    site.ok("sync").await;
    let counts = site
        .db
        .rows("SELECT row_count FROM mirror.freshness ORDER BY endpoint")
        .await;
    assert_eq!(counts, ["3", "25", "25", "25", "2", "25", "12"]);
    for asked in server
        .log()
        .iter()
        .filter(|asked| asked.param("include").is_none())
    {
        assert_eq!(asked.param("limit"), Some("100"));
        assert_eq!(
            asked.header("music-user-token").is_some(),
            asked.path.contains("/me/")
        );
    }
    assert!(
        server
            .log()
            .iter()
            .any(|asked| asked.path == "/v1/catalog/gb/genres")
    );
}

#[tokio::test]
async fn playlist_tracks_keep_their_order_and_repeats() {
    let (site, server) = start("").await;
    for _ in 0..2 {
        site.ok("sync").await;
        let tracks = site
            .db
            .rows("SELECT id FROM music.library_playlist_tracks WHERE playlist_id = 'p.0' ORDER BY position")
            .await;
        assert_eq!(tracks, server.state().playlists[0]);
        server.state().playlists[0].remove(3);
    }
}

#[tokio::test]
async fn an_embedded_relationship_is_followed_to_its_end() {
    let (site, server) = start("").await;
    let tracks = json!({ "data": [resource("library-songs", "first")], "next": "/v1/me/library/playlists/p.0/tracks?offset=10" });
    server.state().songs[0]["relationships"] = json!({ "tracks": tracks });
    site.ok("sync music/library_albums").await;
    let stored = "SELECT jsonb_array_length(data #> '{relationships,tracks,data}') FROM music.library_albums WHERE id = 'i.1'";
    assert_eq!(site.db.row(stored).await, "16");
}

#[tokio::test]
async fn an_embedded_relationship_that_falls_short_of_its_total_is_not_fresh() {
    let (site, server) = start("").await;
    let tracks: Vec<Value> = (0..100)
        .map(|id| resource("library-songs", &id.to_string()))
        .collect();
    server.state().songs[0]["relationships"] =
        json!({ "tracks": { "data": tracks, "meta": { "total": 250 } } });
    site.run("sync music/library_albums")
        .await
        .says("100 of the 250");
    assert_ne!(site.state("library_albums").await, "fresh");
}

#[tokio::test]
async fn a_developer_token_is_signed_with_es256_from_the_key() {
    let (site, server) =
        start("key_file = 'AuthKey.p8'\nkey_id = 'KEYID00001'\nteam_id = 'TEAMID0001'").await;
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    site.write("AuthKey.p8", key.serialize_pem());
    site.ok("sync music/genres").await;
    let log = server.log();
    let token = log[0]
        .header("authorization")
        .unwrap()
        .strip_prefix("Bearer ")
        .unwrap();
    let [header, claims] = verified_jwt(token, key.public_key_raw()).unwrap();
    assert_eq!(
        [&header["alg"], &header["kid"], &claims["iss"]],
        ["ES256", "KEYID00001", "TEAMID0001"]
    );
    assert!(claims["exp"].as_i64() > Some(chrono::Utc::now().timestamp()));
    site.write("AuthKey.p8", "not a key");
    site.run("check").await.exited(2).says(".p8");
}

#[tokio::test]
async fn one_signed_developer_token_serves_every_request_of_a_sync() {
    let (site, server) =
        start("key_file = 'AuthKey.p8'\nkey_id = 'KEYID00001'\nteam_id = 'TEAMID0001'").await;
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    site.write("AuthKey.p8", key.serialize_pem());
    site.ok("sync music/genres music/storefronts").await;
    // Each signature is random, so a token that was signed again would differ.
    let log = server.log();
    let first = log[0].header("authorization");
    assert!(log.len() > 1);
    assert!(
        log.iter()
            .all(|asked| asked.header("authorization") == first)
    );
}

#[tokio::test]
async fn the_catalog_goes_on_when_the_user_token_is_rejected() {
    let (site, server) = start("").await;
    for status in [401, 403] {
        server.set_hook(move |asked, _| {
            asked
                .path
                .contains("/me/")
                .then(|| reply(SimulatedReply::raw(status, "")))?
        });
        site.run("sync").await.exited(1).says("replace user_token");
        assert_eq!(
            site.db
                .rows("SELECT endpoint FROM mirror.freshness WHERE state = 'fresh' ORDER BY 1")
                .await,
            ["genres", "storefronts"]
        );
    }
}

#[tokio::test]
async fn a_first_404_is_empty_but_wipes_nothing_and_a_later_404_fails() {
    let (site, server) = start("").await;
    for (missing, code, rows) in [(0, 0, 0), (9, 0, 25), (1, 1, 25), (0, 1, 25)] {
        server.set_hook(move |asked, _| {
            (page(asked) == missing).then(|| reply(SimulatedReply::raw(404, "")))?
        });
        site.run("sync music/library_songs").await.exited(code);
        assert_eq!(site.db.count("music.library_songs").await, rows);
    }
}

#[tokio::test]
async fn a_link_to_another_origin_fails_the_run_and_is_never_requested() {
    let elsewhere = Loopback::start(Music::new(1)).await.unwrap();
    let (site, server) = start("").await;
    for origin in [elsewhere.origin(), elsewhere.origin().replace("http:", "")] {
        server.set_hook(move |asked, music| {
            altered(music, asked, |page| {
                page["next"] = json!(format!("{origin}/v1/storefronts"))
            })
        });
        site.run("sync music/storefronts")
            .await
            .exited(1)
            .says("another origin");
    }
    assert_eq!(
        (
            elsewhere.requests(),
            site.db.count("music.storefronts").await
        ),
        (0, 0)
    );
}
