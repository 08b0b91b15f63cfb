//! The configs that the manual and the sample show. They are only checked offline, because they have
//! the addresses of real services.

use super::{code_blocks, pages, read};
use crate::support::*;
use regex_lite::Regex;

/// This page builds its sources up block by block.
const CUMULATIVE_PAGE: &str = "docs/declared-sources.md";
const ONE_SOURCE: &str = "[sources.hq]\nkind = \"apple_vpp\"\ntoken_file = \"hq.vpptoken\"\n";

const ONE_CUSTOMER: &str =
    "[customers.oakfield]\nsources = [\"hq\"]\nemail = [\"bursar@oakfield.example\"]\n";

/// Writes the config and every file that it names, and checks that nothing is wrong with it.
async fn assert_valid(site: &Site, config: &str) -> Ran {
    for found in Regex::new(r#"_file = "([^"]+)""#)
        .unwrap()
        .captures_iter(config)
    {
        site.write(&found[1], contents_of(site, &found[1]));
    }
    site.write("customers/empty.toml", "");
    site.configure(config);
    site.ok("check --offline")
        .await
        .says("Nothing needs attention")
}

fn contents_of(site: &Site, file: &str) -> String {
    match file {
        "proxy-ca.pem" => Certificate::generate().pem,
        "keep.csv" => "serial_number\nSN0001\n".to_owned(),
        "smtp.url" => "smtp://127.0.0.1:1".to_owned(),
        "secrets/database.url" => site.db.url.clone(),
        "tickets.secret" => format!("whsec_{}", "A".repeat(32)),
        _ if file.ends_with(".url") => "http://127.0.0.1:1/".to_owned(),
        _ if file.ends_with(".pem") || file.ends_with(".p8") => generate_api_key(),
        _ if file.ends_with(".vpptoken") => token(file, 300),
        _ => format!("the-secret-in-{file}"),
    }
}

fn configs_on(page: &str) -> Vec<&str> {
    let blocks = code_blocks(page).into_iter();
    blocks
        .filter(|(language, _)| *language == "toml")
        .map(|(_, text)| text)
        .collect()
}

#[tokio::test]
async fn every_config_in_the_manual_is_valid() {
    let site = Site::new("").await;
    let mut checked = 0;
    for file in pages().iter().filter(|file| *file != CUMULATIVE_PAGE) {
        for config in configs_on(&read(file)) {
            let source = if config.contains("[sources.") {
                ""
            } else {
                ONE_SOURCE
            };
            let needs_customer = config.contains("\"oakfield\"") && !config.contains("[customers.");
            let customer = if needs_customer { ONE_CUSTOMER } else { "" };
            assert_valid(&site, &format!("{config}\n{source}{customer}")).await;
            checked += 1;
        }
    }
    assert!(checked > 15);
}

#[tokio::test]
async fn the_declarations_in_the_manual_are_valid_together() {
    let config = configs_on(&read(CUMULATIVE_PAGE)).concat();
    assert_valid(&Site::new("").await, &config)
        .await
        .says("sources: 4");
}

#[tokio::test]
async fn the_sample_config_is_valid_as_it_is() {
    let sample = read("config/pagemirror.example.toml");
    assert_valid(&Site::new("").await, &sample)
        .await
        .says("sources: 1");
}

#[tokio::test]
async fn the_sample_config_is_valid_with_every_setting_switched_on() {
    // A setting that is switched off has no space after its `#`.
    let switched_off = Regex::new(r"(?m)^#(\S)").unwrap();
    let sample = read("config/pagemirror.example.toml");
    let config = switched_off.replace_all(&sample, "$1");
    assert_valid(&Site::new("").await, &config)
        .await
        .says("sources: 9");
}
