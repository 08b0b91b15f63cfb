//! The built-in pages and their downloads.

mod answers;
mod devices;
mod downloads;
mod exceptions;
mod gaps;
mod journeys;
mod narrowing;
mod status;

use crate::support::*;

/// A page's content as words, without its markup.
async fn text(daemon: &Daemon, path: &str) -> String {
    let page = daemon.get(path).await;
    let content = page
        .split_once("<main")
        .unwrap()
        .1
        .split_once("</main>")
        .unwrap()
        .0;
    let words = content
        .split('<')
        .flat_map(|part| part.split_once('>').unwrap().1.split_whitespace());
    words.collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}

/// The source `mdm`, which lists the simulated school's devices.
fn inventory(simulator: &Simulator) -> String {
    let keys = format!(
        "kind = 'rest'\nrecipe = 'iru'\ntoken = 'key'\nretry_for = '0s'\nbase_url = '{}'",
        simulator.origin()
    );
    format!("inventories = ['mdm']\n{}", source("mdm", &keys))
}

/// A school of 400 devices with its inventory, after one has been enrolled and one retired.
async fn school(keys: &str) -> (Apple, String, String) {
    let apple = Apple::of(Organisation::school(400), "").await;
    apple.reconfigure(&format!("{}{keys}", inventory(&apple.simulator)));
    apple.ok("sync").await;
    let enrolled = apple.upstream().enrol_device();
    let retired = apple.upstream().devices()[0].clone();
    apple
        .upstream()
        .retire_devices(std::slice::from_ref(&retired));
    apple.ok("sync").await;
    (apple, enrolled.to_string(), retired.to_string())
}

async fn settled(apple: &Apple) -> Daemon {
    let daemon = apple.daemon().await;
    apple.idle().await;
    daemon
}
