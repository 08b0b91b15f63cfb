//! The command line, and files as people save them.

use crate::support::*;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nix::sys::signal::Signal;
use std::fs;

fn encodings(text: &str) -> [Vec<u8>; 5] {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{text}");
    let windows = text.replace('\n', "\r\n");
    [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&windows, u16::to_le_bytes),
        marked.into(),
        windows.into(),
    ]
}

#[tokio::test]
async fn tokens_and_configs_work_as_people_save_them() {
    let apple = Apple::new(SMALL, "").await;
    let token = token(LOCATION, 300);
    let wrapped = token
        .as_bytes()
        .chunks(20)
        .map(|line| format!("{}\n", String::from_utf8_lossy(line)))
        .collect::<String>();
    let pasted = [
        format!("\n  {token} \t\n\n"),
        format!("Bearer {token}"),
        format!("Authorization: bearer {wrapped}"),
        format!("\"{token}\""),
    ];
    let keys = format!(
        "kind = 'apple_vpp'\nbase_url = '{}'\ntoken_file = 'École du Nord.vpptoken'",
        apple.simulator.base_url()
    );
    let configs = encodings(&source("hq", &keys)).into_iter().cycle();
    for (saved, config) in encodings(&wrapped)
        .into_iter()
        .chain(pasted.map(String::into_bytes))
        .zip(configs)
    {
        apple.write("my configs/École du Nord.vpptoken", saved);
        apple.write("my configs/é.toml", config);
        apple
            .run_with("check", "PAGEMIRROR_CONFIG", "my configs/é.toml")
            .await
            .exited(0)
            .says("Example Campus");
        let sent = apple.requests_to("assets").pop().unwrap();
        assert_eq!(
            sent.header("authorization"),
            Some(&*format!("Bearer {token}"))
        );
    }
}

#[tokio::test]
async fn the_wrong_kind_of_file_is_named_for_what_it_is() {
    let apple = Apple::new(SMALL, "").await;
    let decoded = STANDARD.decode(token(LOCATION, 300)).unwrap();
    let files: [(&[u8], &str); 6] = [
        (b"", "is empty"),
        (b" \r\n", "is empty"),
        (&decoded, "decoded token"),
        (
            b"Content-Type: application/pkcs7-mime; name=\"smime.p7m\"\r\n\r\nMIAGCSqG",
            "device-enrolment",
        ),
        (
            b"\x30\x80\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x03",
            "device-enrolment",
        ),
        (b"eyJ0b2tlbiI6ImFi", "cut short"),
    ];
    for (contents, message) in files {
        apple.write("hq.vpptoken", contents);
        for command in [
            "check --offline",
            "sync",
            "run",
            "init hq.vpptoken --config new.toml",
        ] {
            apple
                .run(command)
                .await
                .exited(2)
                .says(message)
                .says("hq.vpptoken");
        }
    }
    assert_eq!(apple.simulator.requests(), 0);
}

#[tokio::test]
async fn a_bad_setting_exits_two_and_names_itself_and_the_next_step() {
    let apple = Apple::new(SMALL, "").await;
    for (keys, message) in [
        (
            "max_concurency = 2",
            "`sources.hq.max_concurency`. Did you mean `max_concurrency`?",
        ),
        (
            "[databse]\nurl = 'x'",
            "`databse`. Did you mean `database`?",
        ),
        ("endpoints.user.enabled = false", "Did you mean `users`?"),
        ("endpoints.users.enable = false", "Did you mean `enabled`?"),
        ("max_concurrency = 6", "max_concurrency must be from 1 to 5"),
        ("delta_schedule = 'often'", "delta_schedule is wrong"),
        ("retry_for = '5 moons'", "sources.hq.retry_for"),
        ("time_zone = 'Mars/Olympus'", "sources.hq.time_zone"),
        ("token = 'x'", "both set"),
        ("storefront = 'us'", "belongs to kind apple_music"),
    ] {
        apple.reconfigure(keys);
        apple.run("sync").await.exited(2).says(message);
    }
    apple.reconfigure("");
    apple
        .run_with("sync", "PAGEMIRROR__HTTP__LISTN", "x")
        .await
        .exited(2)
        .says("Did you mean `listen`?");
    apple
        .run("sync hp")
        .await
        .exited(2)
        .says("Did you mean `hq`?");
    apple
        .run("sync hq/asets")
        .await
        .exited(2)
        .says("It has: assets");
    apple
        .run("--config missing.toml sync")
        .await
        .exited(2)
        .says("pagemirror init");
    assert_eq!(apple.simulator.requests(), 0);
}

#[tokio::test]
async fn a_key_with_no_near_match_gets_no_suggestion() {
    let apple = Apple::new(SMALL, "low_threshold = 5").await;
    let ran = apple
        .run("check")
        .await
        .exited(2)
        .says("unknown key `sources.hq.low_threshold`");
    assert!(!ran.text().contains("Did you mean"), "{}", ran.text());
    assert!(!ran.text().contains("allow_plain_http"), "{}", ran.text());
}

#[tokio::test]
async fn a_common_mistake_gets_its_own_hint() {
    let site = Site::new("").await;
    let mdm = "[sources.mdm]\nkind = 'rest'\ntoken = 'key'\nbase_url = 'http://127.0.0.1:1'";
    let location = "[sources.hq]\nkind = 'apple_vpp'\ntoken = 'key'";
    for (config, hint) in [
        (format!("{mdm}\nrecipe = 'Kandji'"), "Did you mean `iru`?"),
        (
            format!("{location}\ninventories = ['mmd']\n{mdm}\nrecipe = 'iru'"),
            "Did you mean `mdm`?",
        ),
        (
            format!("{location}\nstate_dir = 'state'"),
            "Move it to the top",
        ),
        (
            format!("{location}\ninventories = 'mdm'"),
            "square brackets",
        ),
        (
            "[sources.owned]\nkind = 'apple_school'".to_owned(),
            "also for Apple School Manager",
        ),
    ] {
        site.configure(&config);
        site.run("check --offline").await.exited(2).says(hint);
    }
}

#[tokio::test]
async fn an_mdm_that_is_given_as_the_kind_leads_to_its_recipe() {
    let site = Site::new("").await;
    for (kind, recipe) in [
        ("jamf", "jamf"),
        ("Jamf School", "jamf_school"),
        ("kandji", "iru"),
    ] {
        site.configure(&format!("[sources.mdm]\nkind = '{kind}'"));
        let advice = format!("kind = \"rest\" and recipe = \"{recipe}\"");
        site.run("check").await.exited(2).says(&advice);
    }
}

#[tokio::test]
async fn init_writes_a_config_without_secrets_and_overwrites_none() {
    let site = Site::new("# mine").await;
    site.write("sToken_for_École-Nord.vpptoken", token("1", 300));
    site.write("tokens/south.vpptoken", token("2", 300));
    let init = "init sToken_for_École-Nord.vpptoken tokens/south.vpptoken";
    site.run(init).await.exited(2).says("--force");
    assert_eq!(
        fs::read_to_string(site.path("pagemirror.toml")).unwrap(),
        "# mine"
    );
    site.ok(&format!("{init} --config etc/new.toml")).await;
    site.ok("check --offline --config etc/new.toml")
        .await
        .says("ecole_nord")
        .says("south");
    assert!(
        !fs::read_to_string(site.path("etc/new.toml"))
            .unwrap()
            .contains("eyJ")
    );
}

#[tokio::test]
async fn reset_asks_first_and_forgets_one_source_only() {
    let apple = Apple::new(SMALL, "").await;
    apple.reconfigure(&apple_source("branch", &apple.simulator, ""));
    apple.ok("sync").await;
    apple.run("reset hq").await.exited(2).says("--yes");
    assert_eq!(apple.db.count("vpp.assignments").await, 800);
    apple.ok("reset hq --yes").await;
    assert_eq!(
        apple
            .db
            .rows("SELECT source FROM vpp.assignments UNION SELECT source FROM mirror.checkpoints")
            .await,
        ["branch"]
    );
    let status: Value = serde_json::from_str(&apple.ok("status --json").await.stdout).unwrap();
    let states: Vec<_> = status["endpoints"]
        .as_array()
        .unwrap()
        .iter()
        .map(|endpoint| &endpoint["state"])
        .collect();
    assert_eq!(states, [["fresh"; 7], ["never_synced"; 7]].concat());
    apple.ok("sync hq").await;
    apple.assert_exact().await;
}

#[tokio::test]
async fn simulate_prints_a_config_that_mirrors_it_through_its_faults() {
    let site = Site::new("").await;
    let arguments = "simulate --listen 127.0.0.1:0 --assets 4 --assignments 90 --page-size 9 --users 5 --fault-percent 25";
    let mut simulator = site.spawn(&format!("{arguments} --rate-limit 1000"));
    until(async || simulator.stdout().contains("token = ")).await;
    site.configure(&format!(
        "{}retry_delay = '1ms'\nmax_requests_per_second = 1000",
        simulator.stdout()
    ));
    site.ok("sync").await.says("retrying");
    assert_eq!(site.db.count("vpp.assignments").await, 90);
    simulator
        .end_with(Signal::SIGINT)
        .await
        .exited(0)
        .says("at once");
}

#[tokio::test]
async fn completions_know_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        let mut command = Site::bare_command("/".as_ref(), &format!("completions {shell}"));
        Process::spawn(&mut command)
            .ended()
            .await
            .exited(0)
            .says("allow-mass-delete");
    }
}
