//! How the suite drives each upstream.

use super::{RECORDS, Style};
use crate::support::*;
use crate::upstreams::business;
use crate::upstreams::fleetio::{self, Fleetio};
use crate::upstreams::legacy::{self, Legacy};
use crate::upstreams::music::{self, Music};
use crate::upstreams::shop::{self, Shop};

fn cells(record: &Value, pointers: [&str; 2]) -> String {
    pointers
        .map(|pointer| {
            record
                .pointer(pointer)
                .unwrap()
                .to_string()
                .replace('"', "")
        })
        .join("|")
}

pub struct PageIndex;

impl Style for PageIndex {
    type Upstream = Organisation;
    const TARGET: (&str, &str) = ("hq", "assignments");
    const TABLE: &str = "vpp.assignments";
    const COLUMNS: &str = "adam_id, serial_number, client_user_id, pricing_param";
    const LIST: &str = "/assignments";
    const ONWARD: Option<&str> = Some("/nextPageIndex");
    const HAS_DELTA: bool = true;
    const IS_PARALLEL: bool = true;

    fn upstream() -> Organisation {
        Organisation::new(Size {
            assets: 10,
            assignments: RECORDS,
            users: 30,
            page_size: 10,
        })
    }

    fn section(server: &Simulator, keys: &str) -> String {
        apple_source("hq", server, keys)
    }

    fn page(asked: &ReceivedRequest) -> Option<usize> {
        (0..=RECORDS).find(|index| is_page(asked, *index))
    }

    fn rows(upstream: &Organisation) -> Vec<String> {
        upstream
            .assignments()
            .map(|row| format!("{}|{}", line(row), row.pricing_param))
            .collect()
    }

    fn add(upstream: &mut Organisation) {
        upstream.assign_new_device(FIRST_APP, usize::MAX);
    }

    fn edit(upstream: &mut Organisation, position: usize) {
        let record = upstream.revoke(position);
        upstream.assign(
            Assignment {
                pricing_param: "PLUS",
                ..record
            },
            position,
        );
    }

    fn remove(upstream: &mut Organisation, position: usize) {
        upstream.revoke(position);
    }
}

pub struct Cursor;

impl Style for Cursor {
    type Upstream = Organisation;
    const TARGET: (&str, &str) = ("hq", "subscriptions");
    const TABLE: &str = "vpp.subscriptions";
    const COLUMNS: &str = "adam_id, status";
    const LIST: &str = "/subscriptions";
    const ONWARD: Option<&str> = Some("/nextCursor");
    const HAS_DELTA: bool = false;
    const IS_PARALLEL: bool = false;

    fn upstream() -> Organisation {
        let mut upstream = PageIndex::upstream();
        (upstream.subscriptions().len()..RECORDS).for_each(|_| Self::add(&mut upstream));
        upstream
    }

    fn section(server: &Simulator, keys: &str) -> String {
        apple_source("hq", server, keys)
    }

    fn page(asked: &ReceivedRequest) -> Option<usize> {
        let offset = asked.param("cursor").map_or("0", |cursor| {
            cursor.trim_start_matches(|c: char| !c.is_numeric())
        });
        is_for(asked, "subscriptions").then(|| offset.parse::<usize>().unwrap() / 10)
    }

    fn rows(upstream: &Organisation) -> Vec<String> {
        upstream
            .subscriptions()
            .iter()
            .map(|row| format!("{}|{}", row.adam_id, row.status))
            .collect()
    }

    fn add(upstream: &mut Organisation) {
        let last = upstream.subscriptions().last().unwrap().clone();
        upstream.edit_subscriptions().push(Subscription {
            adam_id: last.adam_id + 1,
            parent_adam_id: None,
            ..last
        });
    }

    fn edit(upstream: &mut Organisation, position: usize) {
        upstream.edit_subscriptions()[position].status = "PAUSED";
    }

    fn remove(upstream: &mut Organisation, position: usize) {
        upstream.edit_subscriptions().remove(position);
    }
}

pub struct BatchToken;

impl Style for BatchToken {
    type Upstream = Legacy;
    const TARGET: (&str, &str) = ("legacy", "licenses");
    const TABLE: &str = "vpp.legacy_licenses";
    const COLUMNS: &str = "license_id, status";
    const LIST: &str = "/licenses";
    const ONWARD: Option<&str> = Some("/batchToken");
    const HAS_DELTA: bool = true;
    const IS_PARALLEL: bool = true;

    fn upstream() -> Legacy {
        Legacy::new(RECORDS)
    }

    fn section(server: &Loopback<Legacy>, keys: &str) -> String {
        legacy::section(server, keys)
    }

    fn page(asked: &ReceivedRequest) -> Option<usize> {
        asked
            .path
            .ends_with("getVPPLicensesSrv")
            .then(|| legacy::batch(asked, 1))
    }

    fn rows(upstream: &Legacy) -> Vec<String> {
        upstream
            .licenses
            .iter()
            .map(|(_, license)| cells(license, ["/licenseIdStr", "/status"]))
            .collect()
    }

    fn add(upstream: &mut Legacy) {
        upstream.add_license();
    }

    fn edit(upstream: &mut Legacy, position: usize) {
        upstream.release(position);
    }

    fn remove(upstream: &mut Legacy, position: usize) {
        upstream.licenses.remove(position);
    }
}

pub struct FleetioList<const NUMBERED: bool>;

impl<const NUMBERED: bool> Style for FleetioList<NUMBERED> {
    type Upstream = Fleetio;
    const TARGET: (&str, &str) = ("fleet", "vehicles");
    const TABLE: &str = "fleetio.vehicles";
    const COLUMNS: &str = "id, name";
    const LIST: &str = if NUMBERED { "" } else { "/records" };
    const ONWARD: Option<&str> = if NUMBERED { None } else { Some("/next_cursor") };
    const HAS_DELTA: bool = true;
    const IS_PARALLEL: bool = NUMBERED;

    fn upstream() -> Fleetio {
        Fleetio::new(RECORDS)
    }

    fn section(server: &Loopback<Fleetio>, keys: &str) -> String {
        fleetio::section(
            server,
            &format!(
                "api_version = '{}'\n{keys}",
                if NUMBERED { "2023-03-01" } else { "2024-03-15" }
            ),
        )
    }

    fn page(asked: &ReceivedRequest) -> Option<usize> {
        asked
            .path
            .ends_with("/vehicles")
            .then(|| fleetio::position(asked).0)
    }

    fn rows(upstream: &Fleetio) -> Vec<String> {
        let rows = upstream
            .records
            .iter()
            .map(|record| cells(record, ["/id", "/name"]));
        if NUMBERED {
            rows.collect()
        } else {
            rows.rev().collect()
        }
    }

    fn add(upstream: &mut Fleetio) {
        upstream.add(fleetio::stamp(chrono::Utc::now(), -8));
    }

    fn edit(upstream: &mut Fleetio, position: usize) {
        upstream.rename(position);
    }

    fn remove(upstream: &mut Fleetio, position: usize) {
        upstream.records.remove(if NUMBERED {
            position
        } else {
            upstream.records.len() - 1 - position
        });
    }
}

pub struct NextLink;

impl Style for NextLink {
    type Upstream = Music;
    const TARGET: (&str, &str) = ("music", "library_songs");
    const TABLE: &str = "music.library_songs";
    const COLUMNS: &str = "id, name";
    const LIST: &str = "/data";
    const ONWARD: Option<&str> = Some("/next");
    const HAS_DELTA: bool = false;
    const IS_PARALLEL: bool = false;

    fn upstream() -> Music {
        Music::new(RECORDS)
    }

    fn section(server: &Loopback<Music>, keys: &str) -> String {
        music::section(server, keys)
    }

    fn page(asked: &ReceivedRequest) -> Option<usize> {
        asked.path.ends_with("/songs").then(|| music::page(asked))
    }

    fn rows(upstream: &Music) -> Vec<String> {
        upstream
            .songs
            .iter()
            .map(|song| cells(song, ["/id", "/attributes/name"]))
            .collect()
    }

    fn add(upstream: &mut Music) {
        upstream.add_song();
    }

    fn edit(upstream: &mut Music, position: usize) {
        upstream.songs[position]["attributes"]["name"] = json!("Renamed");
    }

    fn remove(upstream: &mut Music, position: usize) {
        upstream.songs.remove(position);
    }
}

pub struct OwnedDevices<const TURNED: bool>;

impl<const TURNED: bool> Style for OwnedDevices<TURNED> {
    type Upstream = SimulatedBusiness;
    const TARGET: (&str, &str) = ("owned", "devices");
    const TABLE: &str = "business.devices";
    const COLUMNS: &str = "serial_number, model";
    const LIST: &str = "/data";
    const ONWARD: Option<&str> = Some("/links/next");
    const HAS_DELTA: bool = false;
    const IS_PARALLEL: bool = false;

    fn upstream() -> SimulatedBusiness {
        let mut upstream = business::owned(RECORDS);
        upstream.behaviour = if TURNED {
            business::EVERY_UNKNOWN
        } else {
            BusinessBehaviour::default()
        };
        upstream
    }

    fn section(server: &Loopback<SimulatedBusiness>, keys: &str) -> String {
        business::section(server, keys)
    }

    fn page(asked: &ReceivedRequest) -> Option<usize> {
        business::page(asked)
    }

    fn rows(upstream: &SimulatedBusiness) -> Vec<String> {
        upstream
            .devices
            .iter()
            .map(|device| format!("{}|{}", device.serial_number, device.model.0))
            .collect()
    }

    fn add(upstream: &mut SimulatedBusiness) {
        let last: usize = upstream.devices.last().unwrap().serial_number[2..]
            .parse()
            .unwrap();
        upstream
            .devices
            .push(OwnedDevice::new(business::serial(last + 1)));
    }

    fn edit(upstream: &mut SimulatedBusiness, position: usize) {
        upstream.devices[position].model.0 = "Corrected";
    }

    fn remove(upstream: &mut SimulatedBusiness, position: usize) {
        let gone = upstream.devices[position].serial_number.clone();
        upstream.release(|serial| *serial == gone);
    }
}

/// Declared in the config, in the style of that place in `shop::STYLES`.
pub struct Declared<const STYLE: usize>;

impl<const STYLE: usize> Style for Declared<STYLE> {
    type Upstream = Shop;
    const TARGET: (&str, &str) = ("shop", "orders");
    const TABLE: &str = "rest.records";
    const COLUMNS: &str = "id, data ->> 'name'";
    const LIST: &str = "/items";
    const ONWARD: Option<&str> = Some(if STYLE == 2 {
        "/meta/cursor"
    } else {
        "/meta/next"
    });
    const HAS_DELTA: bool = false;
    const IS_PARALLEL: bool = false;

    fn upstream() -> Shop {
        Shop::new(RECORDS)
    }

    fn section(server: &Loopback<Shop>, keys: &str) -> String {
        shop::section(server, shop::STYLES[STYLE], keys, "")
    }

    fn page(asked: &ReceivedRequest) -> Option<usize> {
        Some(
            asked
                .param("after")
                .map_or(shop::offset(asked), |id| id.parse().unwrap())
                / 10,
        )
    }

    fn rows(upstream: &Shop) -> Vec<String> {
        upstream
            .orders
            .iter()
            .map(|order| cells(order, ["/id", "/name"]))
            .collect()
    }

    fn add(upstream: &mut Shop) {
        upstream.add();
    }

    fn edit(upstream: &mut Shop, position: usize) {
        upstream.edit(position);
    }

    fn remove(upstream: &mut Shop, position: usize) {
        upstream.orders.remove(position);
    }
}
