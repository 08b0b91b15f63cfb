//! A database of format 3, which has children half read and alerts already sent.
//!
//! The dump is of a [`Scene`]. Its location was synced, and an alert was sent for its first app. Then the first load of
//! the lines and of the warranties was killed after twenty parents each.
//!
//! A checkpoint counts only for the address and the credentials that made it, so both are fixed here.

use crate::support::*;
use crate::upgrade::migrate_whole;
use crate::upstreams::business::{self, owned};
use crate::upstreams::orders::{self, Orders, assert_exact, take_listings};
use openssl::bn::{BigNum, BigNumContext};
use openssl::ec::{EcGroup, EcKey, EcPoint};
use openssl::{nid::Nid, pkey::PKey};

const FORMAT_3: &str = include_str!("../formats/3.sql");
const PARENTS: usize = 40;

struct Scene {
    apple: Apple,
    shop: Loopback<Orders>,
    business: Loopback<SimulatedBusiness>,
    inbox: Loopback<Inbox>,
}

struct Inbox;

impl SimulatedApi for Inbox {
    fn answer(&mut self, _: &ReceivedRequest) -> SimulatedReply {
        SimulatedReply::raw(200, "ok")
    }
}

/// No other test listens on this loopback address.
async fn listen<A: SimulatedApi>(port: u16, api: A) -> Loopback<A> {
    let server = Loopback::start_on(([127, 0, 3, 1], port).into(), api)
        .await
        .unwrap();
    server.record();
    server
}

fn fixed_key() -> Vec<u8> {
    let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).unwrap();
    let private = BigNum::from_u32(3).unwrap();
    let mut public = EcPoint::new(&curve).unwrap();
    public
        .mul_generator2(&curve, &private, &mut BigNumContext::new().unwrap())
        .unwrap();
    let key = EcKey::from_private_components(&curve, &private, &public).unwrap();
    PKey::from_ec_key(key)
        .unwrap()
        .private_key_to_pem_pkcs8()
        .unwrap()
}

impl Scene {
    async fn new() -> Self {
        let mut organisation = Organisation::new(Size {
            assets: 5,
            assignments: 40,
            users: 8,
            page_size: 10,
        });
        for (asset, left) in organisation
            .edit_assets()
            .iter_mut()
            .zip([0, 500, 500, 500, 500])
        {
            asset.available_count = left;
            asset.total_count = asset.assigned_count + left;
        }
        let apple = Apple {
            simulator: listen(23301, organisation).await,
            site: Site::new("").await,
        };
        let shop = listen(23302, Orders::with_five_lines_each(PARENTS)).await;
        let business = listen(23303, owned(PARENTS)).await;
        let inbox = listen(23304, Inbox).await;
        apple.write("hq.vpptoken", token(LOCATION, 300));
        apple.write("school.pem", fixed_key());
        let sections = [
            orders::section(&shop, ""),
            business::section(&business, "key_file = 'school.pem'"),
            format!(
                "[alerts.it]\nkind = 'webhook'\nurl = '{}/hook'\ngroup_for = '0s'\n",
                inbox.origin()
            ),
        ];
        apple.reconfigure(&sections.concat());
        Self {
            apple,
            shop,
            business,
            inbox,
        }
    }
}

#[tokio::test]
async fn a_database_of_format_3_opens_whole_and_goes_on_where_it_stopped() {
    let Scene {
        apple,
        shop,
        business,
        inbox,
    } = Scene::new().await;
    // A full read that began long ago would begin again.
    let began_today = format!(r#""began":"{}"#, chrono::Utc::now().date_naive());
    apple
        .db
        .rows(&FORMAT_3.replace(r#""began":"2026-12-25"#, &began_today))
        .await;
    apple
        .db
        .rows(
            "CREATE VIEW public.mine AS SELECT * FROM mirror.checkpoints, (SELECT count(*) FROM business.warranties) w",
        )
        .await;
    migrate_whole(&apple).await;
    assert_eq!(
        apple.db.count("public.mine").await,
        apple.db.count("mirror.checkpoints").await
    );
    assert_eq!(
        apple
            .db
            .count("business.warranties WHERE state = 'not_checked'")
            .await,
        20
    );

    // However old the dump is, no full read and no warranty is due.
    apple
        .db
        .rows("UPDATE mirror.endpoints SET last_full_success_at = now() WHERE last_full_success_at IS NOT NULL")
        .await;
    apple
        .db
        .rows("UPDATE mirror.asked_parents SET due_at = now() + '1 day' WHERE due_at IS NOT NULL")
        .await;
    apple.ok("sync").await;

    let warranty_requests = business
        .log()
        .iter()
        .filter(|asked| asked.path.ends_with("/appleCareCoverage"))
        .count();
    assert_eq!((take_listings(&shop), warranty_requests), (20, 20));
    assert_exact(&apple, &shop).await;
    assert_eq!(
        apple
            .db
            .count("mirror.changes WHERE endpoint IN ('lines', 'coverage')")
            .await,
        0
    );
    assert_eq!(apple.last_run("assignments", "mode").await, "delta");
    assert_eq!(apple.last_run("apps", "mode, requests").await, "delta|0");
    assert_eq!(inbox.log().len(), 0, "an alert is sent again");
}
