//! A source for the simulator of Apple Business.

use crate::support::*;
use std::sync::LazyLock;

pub static KEY: LazyLock<String> = LazyLock::new(generate_api_key);

pub fn owned(devices: usize) -> SimulatedBusiness {
    let mut business = SimulatedBusiness::new((0..devices).map(serial));
    business.page_size = 10;
    business
}

pub fn serial(number: usize) -> std::sync::Arc<str> {
    format!("SN{number:04}").into()
}

pub fn section(server: &Loopback<SimulatedBusiness>, keys: &str) -> String {
    section_at(&server.origin(), keys)
}

pub fn section_at(origin: &str, keys: &str) -> String {
    let key = json!(*KEY);
    let key = if keys.contains("key_file") {
        String::new()
    } else {
        format!("key = {key}")
    };
    let own = format!(
        "kind = 'apple_business'\nbase_url = '{origin}'\ntoken_url = '{origin}{TOKEN_PATH}'\n{key}"
    );
    source(
        "owned",
        &format!("{own}\nclient_id = \"SCHOOLAPI.1\\n\"\nkey_id = 'K1'\n{keys}"),
    )
}

/// Which page of the devices this asks for.
pub fn page(asked: &ReceivedRequest) -> Option<usize> {
    let offset = asked.param("cursor").map_or(0, |cursor| {
        cursor.split('-').next().unwrap().parse().unwrap()
    });
    (asked.path == "/v1/orgDevices").then_some(offset / 10)
}

pub const EVERY_UNKNOWN: BusinessBehaviour = BusinessBehaviour {
    gives_total: true,
    stale_cursor_status: Some(410),
    new_token_revokes_old: true,
    forgets_released: true,
    no_coverage_is_404: true,
    devices_share_plan_ids: true,
    lists_newest_first: false,
    repeats_last_record: false,
};
